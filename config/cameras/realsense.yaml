# realsense2_camera. Without align_depth.enable:=true, its raw depth is registered here.
input:
  color_topic: camera/camera/color/image_raw
  depth_topic: camera/camera/aligned_depth_to_color/image_raw
