"""Delimited text, and workbooks, whose sheets are read as text."""
