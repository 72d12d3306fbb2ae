"""Errors against ground truth, and the report."""
