"""Image pyramids, dense alignment, features and regions: what both trackers are built from."""
