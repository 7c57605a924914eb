"""Executors, which run units of work in threads, on Dask or under MPI."""
