# depthai_ros_driver with its RGBD pipeline.
input:
  color_topic: oak/rgb/image_raw
  depth_topic: oak/stereo/image_raw
