cmake_minimum_required(VERSION 3.16)
project(dynamic_slam_ros)

option(INTERFACES_ONLY "Build the messages alone, for Python code that pip installs" OFF)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces}
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

if(NOT INTERFACES_ONLY)
  # Into the generated package, which a second ament_python_install_package would clash with.
  ament_get_python_install_dir(python_install_dir)
  install(DIRECTORY ${PROJECT_NAME}/ DESTINATION "${python_install_dir}/${PROJECT_NAME}"
    PATTERN "__pycache__" EXCLUDE)
  install(CODE "set(source \"${PROJECT_SOURCE_DIR}/${PROJECT_NAME}\")
    set(installed \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${python_install_dir}/${PROJECT_NAME}\")")
  install(SCRIPT tools/forget_kernels.cmake)
  install(DIRECTORY config launch rviz DESTINATION share/${PROJECT_NAME})

  foreach(node rgbd_input segmentation camera_tracker object_tracker map_fusion player
      replay_parameters)
    set(module "nodes.${node}")
    configure_file(tools/executable.in "bin/${node}" @ONLY)
    install(PROGRAMS "${PROJECT_BINARY_DIR}/bin/${node}" DESTINATION lib/${PROJECT_NAME})
  endforeach()
  set(module cli)
  configure_file(tools/executable.in bin/dynamic-slam @ONLY)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/bin/dynamic-slam" DESTINATION bin)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
