"""How a stage is called: plainly, with checkpoints, or as a Prefect task."""
