"""What `forebay.toml` adds to a full case, or changes in it, in the short form's words."""
