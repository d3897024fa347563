"""Causal structure with hidden confounders, from higher-order cumulants."""
