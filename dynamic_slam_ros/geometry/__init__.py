"""Poses, cameras, meshes and trajectories."""
