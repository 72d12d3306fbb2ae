"""The keyframe graph: loop closure, pose graph optimisation and relocalisation."""
