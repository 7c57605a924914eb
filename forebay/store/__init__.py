"""A run as one Zarr hierarchy: its layout, its version, and its commits."""
