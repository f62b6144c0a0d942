# colcon builds the package from this file; setup.py runs it too, for the messages alone.
cmake_minimum_required(VERSION 3.20)
project(ddcs_ros C CXX)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)
find_package(builtin_interfaces REQUIRED)
include(cmake/repair_ros_wheels.cmake)

file(GLOB interfaces RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES action_msgs builtin_interfaces)
ament_export_dependencies(rosidl_default_runtime)

option(DDCS_MESSAGES_ONLY "Build nothing but the messages" OFF)
if(NOT DDCS_MESSAGES_ONLY)
  include(cmake/install_python.cmake)
  install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "*.pyc" EXCLUDE)
  if(BUILD_TESTING)
    include(cmake/tests.cmake)
  endif()
endif()

ament_package()
