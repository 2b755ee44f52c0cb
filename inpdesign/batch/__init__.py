"""Runs many searches, on this machine or on a Dask cluster."""
