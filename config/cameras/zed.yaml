# zed_wrapper, started with publish_tf:=false, since it would publish map and odom itself.
input:
  color_topic: zed/zed_node/rgb/image_rect_color
  depth_topic: zed/zed_node/depth/depth_registered
