"""Folders that are more than their files: Hive partitions, and tables with a log."""
