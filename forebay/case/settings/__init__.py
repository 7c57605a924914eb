"""A run's settings: their fields, and the layers that they come in."""
