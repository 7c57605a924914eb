"""Seasons, stages, blocks and the policy graph, and the tables that are keyed by them."""
