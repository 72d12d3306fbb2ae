# A frame's pose, and how far it can be trusted.

CameraPose camera
float32 position_sigma   # metres, along the least certain direction, relative to the map's origin
float32 rotation_sigma   # radians, likewise
int32 map_id             # 0 unless the camera is in a map that has not been joined to the first
bool is_tracked_locally  # The pose is good within that map, whatever camera.state says.
