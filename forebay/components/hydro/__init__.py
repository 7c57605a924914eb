"""Hydro plants."""
