"""A case and its inflow model to a policy graph, and boundary cuts into its terms."""
