"""Every kind of input, opened as one `Table`."""
