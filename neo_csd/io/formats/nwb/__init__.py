"""NWB files, stored as HDF5 or as Zarr."""
