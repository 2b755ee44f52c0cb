"""Shares work among processes, on this computer or on a Dask cluster."""
