"""The order of the stages, and the Prefect tasks and flows around them."""
