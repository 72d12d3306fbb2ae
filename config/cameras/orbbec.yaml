# OrbbecSDK_ROS2. Without depth_registration:=true, depth is registered here through TF.
input:
  color_topic: camera/color/image_raw
  depth_topic: camera/depth/image_raw
