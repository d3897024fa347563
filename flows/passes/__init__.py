"""All that calls Dask: the passes over the rows, and work that is spread over workers."""
