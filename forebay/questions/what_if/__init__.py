"""A stored policy on other inflows, or from another storage."""
