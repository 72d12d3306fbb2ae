# Undistorted colour and depth on one grid: `color` (uint8 RGB) and `depth` (float32 metres).

std_msgs/Header header
SharedArrays arrays
Pinhole camera
float64 depth_delay   # seconds by which depth was taken after colour
RobotState robot
Pinhole[<=1] lens     # of the driver's image
float64[] distortion
