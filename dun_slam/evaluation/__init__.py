"""Scores, results, output files and the report."""
