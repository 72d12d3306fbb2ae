"""Bags and folders: reading them, writing them, and playing them at the nodes."""
