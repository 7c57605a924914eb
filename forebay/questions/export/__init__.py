"""Results as long tables and files."""
