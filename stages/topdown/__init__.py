"""Methods that remove one source after another: the paper's, ReLVLiNGAM, and a calibrated one."""
