"""Thermal plants."""
