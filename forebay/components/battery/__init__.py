"""Batteries, and other stores of energy that charge from a bus and give back to it."""
