"""Latents that overlap too much for the likelihood, found by cumulants in a region at a time."""
