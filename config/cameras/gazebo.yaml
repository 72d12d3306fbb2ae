# An rgbd_camera sensor on the topic rgbd_camera, through ros_gz_bridge.
input:
  color_topic: rgbd_camera/image
  depth_topic: rgbd_camera/depth_image
