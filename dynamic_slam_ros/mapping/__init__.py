"""The map fusion stage: signed-distance volumes, their views and their meshes."""
