"""Measures the floor, and levels the map and the camera's mount by it."""
