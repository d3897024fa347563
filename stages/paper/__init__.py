"""The threshold methods: Cai and Hara's Algorithm 1, and ReLVLiNGAM."""
