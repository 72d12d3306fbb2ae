# A pose relative to a keyframe, which follows it through a loop closure.

uint32 keyframe
geometry_msgs/Pose pose
