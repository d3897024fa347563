"""Graphs with latents, which of them are equivalent, and which obey prior knowledge."""
