"""Reading inputs, the run folder and checkpoints. No statistics."""
