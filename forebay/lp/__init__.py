"""The builder of a stage LP, and its arrays of linear expressions."""
