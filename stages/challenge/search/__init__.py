"""The search for the graph whose likelihood scores best."""
