"""The user's own constraints."""
