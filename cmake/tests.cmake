# What `colcon test` runs: launch_testing on test/launch, and pytest on the rest of test/.
find_package(launch_testing_ament_cmake QUIET)
if(launch_testing_ament_cmake_FOUND)
  file(GLOB launch_tests CONFIGURE_DEPENDS test/launch/test_*.py)
  foreach(launch_test IN LISTS launch_tests)
    add_launch_test(${launch_test}
      TIMEOUT 300
      ENV ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST ROS_LOCALHOST_ONLY=1 ROS_STATIC_PEERS=
      APPEND_ENV "PYTHONPATH=${PROJECT_SOURCE_DIR}/test"
    )
  endforeach()
else()
  message(WARNING "launch_testing_ament_cmake is not installed: the launch tests are left out")
endif()

find_package(ament_cmake_pytest QUIET)
if(ament_cmake_pytest_FOUND)
  file(GLOB_RECURSE suites RELATIVE "${PROJECT_SOURCE_DIR}/test" CONFIGURE_DEPENDS test/*/test_*.py)
  list(TRANSFORM suites REPLACE "/.*" "")
  list(REMOVE_DUPLICATES suites)
  list(REMOVE_ITEM suites launch)
  file(GLOB lone_files RELATIVE "${PROJECT_SOURCE_DIR}/test" CONFIGURE_DEPENDS test/test_*.py)
  foreach(suite IN LISTS suites lone_files)
    get_filename_component(suite_name ${suite} NAME_WE)
    # These tests need no plugin, and that of an older launch_testing crashes pytest 9.
    # Ubuntu 22.04's pytest 6 ignores `pythonpath` in pyproject.toml.
    ament_add_pytest_test(${suite_name} test/${suite}
      TIMEOUT 3600
      ENV PYTEST_DISABLE_PLUGIN_AUTOLOAD=1
      APPEND_ENV "PYTHONPATH=${PROJECT_SOURCE_DIR}/test"
    )
  endforeach()
else()
  message(WARNING "ament_cmake_pytest is not installed: the pytest tests are left out")
endif()
