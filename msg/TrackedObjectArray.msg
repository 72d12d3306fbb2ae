std_msgs/Header header
string epoch
TrackedObject[] objects
