"""A market whose price is uncertain: its settings, its data, and its part of the LP."""
