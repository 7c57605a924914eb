"""Market prices as exchanges publish them and people save them, to prices by day and hour."""
