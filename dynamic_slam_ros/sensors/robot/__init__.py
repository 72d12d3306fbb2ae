"""What the robot reports of itself: TF, odometry and the shape of its body."""
