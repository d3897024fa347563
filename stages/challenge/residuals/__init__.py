"""Tests of fit on a graph's residuals, row by row."""
