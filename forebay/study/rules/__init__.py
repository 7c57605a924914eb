"""Running a user's function of rules over the stages, once, to keep what it adds as arrays."""
