"""Checks that span several files: what cannot run, and what is likely a mistake."""
