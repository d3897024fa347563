"""The mathematics: pure, typed functions on arrays. No Prefect, no files."""
