"""Poses, cameras, dense alignment, and the values that the stages exchange."""
