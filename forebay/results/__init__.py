"""What a simulation records, how it is read back, and the checks of a run."""
