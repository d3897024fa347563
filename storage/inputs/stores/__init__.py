"""Arrays on disk or at a URL."""
