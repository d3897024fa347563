"""The Prefect server, and schedules."""
