"""History to an inflow model, and the model to openings and sampled paths."""
