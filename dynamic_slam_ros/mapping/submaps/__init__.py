"""The cubes that the static map is made of, and how they are filled, mended and shown."""
