uint32 id
string class_name           # `unknown` for a thing that was found by its motion
float32 confidence
geometry_msgs/Pose pose     # in the map
geometry_msgs/Twist twist   # in the object's frame
geometry_msgs/Point box_center    # in the object's frame, along its axes
geometry_msgs/Vector3 box_size
bool moving
bool visible                # If false, the pose is the last one seen.
bool has_moved
geometry_msgs/Pose first_pose     # where it was first noticed
