"""Rules of the user's own, as the linear rows that a Python function made of them."""
