"""Simulated paths as labelled datasets, and what is read from a finished run."""
