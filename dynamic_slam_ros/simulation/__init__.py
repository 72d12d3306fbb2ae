"""Scenes with ground truth, seen through a faulty RGB-D sensor."""
