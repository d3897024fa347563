"""Fitting a given graph to cumulants by the generalised method of moments (GMM)."""
