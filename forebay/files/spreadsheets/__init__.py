"""CSV and xlsx files as people save them, to rows, numbers and dates."""
