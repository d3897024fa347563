"""ReLVLiNGAM (Schkoda, Robeva and Drton), and its modification in the paper's Appendix C.

Both subtract a source and its latents from the cumulants, where the paper residualizes variables.
"""
