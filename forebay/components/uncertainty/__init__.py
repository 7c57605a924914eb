"""Openings, external scenarios and correlations that a case gives."""
