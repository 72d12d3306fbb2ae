"""The camera tracking stage: where the camera is, and which pixels stand still."""
