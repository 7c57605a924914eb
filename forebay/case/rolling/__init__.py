"""Planning again from a later date, with what has been observed since."""
