# Masks of the frame with this stamp: `labels` (uint8) is 0, or 1 + the index into `detections`.

std_msgs/Header header
SharedArrays arrays
Detection[] detections
