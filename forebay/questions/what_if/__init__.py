"""A stored policy on other inflows, from another storage, or in a changed system."""
