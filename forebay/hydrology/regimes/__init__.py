"""Climate regimes: a hidden Markov chain that shifts and scales the inflows."""
