"""The likelihood of rows under a graph, with free noise densities, curves and latents."""
