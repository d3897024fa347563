"""The paper's simulation study, with every method that it compares. See `__main__`."""
