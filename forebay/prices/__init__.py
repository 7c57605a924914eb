"""Uncertain prices, as a Markov chain of levels that parts each stage into nodes.

`history` and `scenarios` make the chain. `evidence` looks for a link to inflow, and `link` puts
that into the inflow model. `fit` calls them in turn.
"""
