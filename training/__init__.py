"""Seeded commands that make the weights in `dynamic_slam_ros/networks/weights`."""
