# What the robot knows at the stamp of a frame. An empty array means "not known".

geometry_msgs/Pose[<=1] odom_from_camera
geometry_msgs/Pose[<=1] base_from_camera
geometry_msgs/Pose[<=1] camera_from_gripper
geometry_msgs/Pose[<=1] root_from_camera
float64[<=36] velocity_covariance
string root_frame     # the top of the camera's TF tree
bool root_is_fixed    # true if odometry lies between the root and the camera
