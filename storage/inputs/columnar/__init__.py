"""Inputs whose columns have names and types of their own."""
