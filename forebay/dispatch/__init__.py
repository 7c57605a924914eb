"""A `Case` to one LP for each stage, with a file for each family of constraints."""
