# The colour camera's optical frame in the map, for every frame, tracked or not.

uint8 TRACKING=0
uint8 DEGRADED=1
uint8 LOST=2

std_msgs/Header header
string epoch          # changes when the map is reset or another is loaded
uint8 state
bool has_pose         # false if lost with no odometry to coast on
geometry_msgs/Pose pose
Anchor[<=1] anchor
