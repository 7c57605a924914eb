"""The text of a user's constraint to a linear form."""
