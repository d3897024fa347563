"""The paper's analysis of the Sachs protein data. See `__main__`."""
