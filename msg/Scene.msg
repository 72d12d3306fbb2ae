# A tracked frame. Beside `color` and `depth`, `frame.arrays` holds `static` (float32 scores) and
# `keyframe_poses`, and may hold `labels` (as in Instances) and `owners` (1 + the index into `objects`).

Frame frame
CameraPose camera
float64[36] covariance      # of a twist in the camera's frame
bool is_keyframe
builtin_interfaces/Time instances_stamp
Detection[] detections
TrackedObject[] objects
