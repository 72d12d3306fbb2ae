# The simulated manipulator. With no masks, the box is found by its motion alone.
frames:
  gripper: gripper
segmentation:
  backend: none
