"""The short form: a TOML file and a record of flows, which stand for a whole case."""
