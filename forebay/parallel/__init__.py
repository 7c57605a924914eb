"""Executors, which run jobs in processes of this machine, on Dask or under MPI."""
