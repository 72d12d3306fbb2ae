"""Draws the occupancy grid from the submaps."""
