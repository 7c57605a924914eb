"""Bytes to checked tables and documents, with errors that name the file, the place and the fix."""
