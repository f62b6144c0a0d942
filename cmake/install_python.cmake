# rosidl has already installed a Python package of this name, and a second
# ament_python_install_package() would clash with it, so the sources join that one.
# Left out is what rosidl wrote there, of which an editable pip install keeps a copy here.
file(GLOB sources CONFIGURE_DEPENDS ${PROJECT_NAME}/*)
list(FILTER sources EXCLUDE REGEX "/(__init__\\.py|__pycache__|action|msg|[^/]*\\.so)$")
set(python_package "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")
foreach(source IN LISTS sources)
  if(IS_DIRECTORY "${source}")
    install(DIRECTORY "${source}" DESTINATION "${python_package}" PATTERN "*.pyc" EXCLUDE)
  else()
    install(FILES "${source}" DESTINATION "${python_package}")
  endif()
endforeach()

# Makes `ros2 run ddcs_ros NAME` call main() of the module.
function(install_program name module)
  set(program "${PROJECT_BINARY_DIR}/programs/${name}")
  configure_file(cmake/program.py.in "${program}" @ONLY)
  install(PROGRAMS "${program}" DESTINATION lib/${PROJECT_NAME})
endfunction()

foreach(node collector controller mujoco_arm simulator synthesizer viewer watchdog)
  install_program(${node} ddcs_ros.nodes.${node})
endforeach()
install_program(ddcs ddcs_ros.cli.main)
install(PROGRAMS "${PROJECT_BINARY_DIR}/programs/ddcs" DESTINATION bin)
