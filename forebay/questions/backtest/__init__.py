"""Policies run along the record, beside perfect foresight."""
