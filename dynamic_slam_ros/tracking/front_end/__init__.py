"""The work on every frame: prediction, feature matching, and what moves in the image."""
