"""Contracts, and the prices that a market sets."""
