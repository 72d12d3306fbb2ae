"""ROS 2 shells around the stages. Nothing else imports ROS."""

from dynamic_slam_ros.support.runtime import configure_process

configure_process()
