"""Fitting a given graph to cumulants, each weighed by its uncertainty."""
