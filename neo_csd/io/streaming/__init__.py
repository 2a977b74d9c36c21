"""Long recordings in chunks: resuming, and Dask."""
