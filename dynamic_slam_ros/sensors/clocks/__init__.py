"""Finds the offsets between the clocks that stamp colour, depth and odometry."""
