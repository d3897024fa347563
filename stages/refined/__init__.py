"""The default method: calibrated top-down decisions, then a joint refinement."""
