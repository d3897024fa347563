"""The search for the graph of lowest penalised misfit, starting from the top-down result."""
