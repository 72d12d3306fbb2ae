# zed_wrapper, old or new. Start it with publish_map_tf:=false, or it publishes map -> odom too.
input:
  color_topic: zed/zed_node/rgb/color/rect/image
  depth_topic: zed/zed_node/depth/depth_registered
