"""From a table as it was measured to the rows that the model describes."""
