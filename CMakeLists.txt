cmake_minimum_required(VERSION 3.20)
project(kcov_ros)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)
include(cmake/drop_missing_includes.cmake)

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}"
  msg/*.msg srv/*.srv action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces}
  DEPENDENCIES action_msgs builtin_interfaces geometry_msgs std_msgs)

# This target exports numpy's include folder, which CMake refuses when it lies in a .venv here.
set_target_properties(${PROJECT_NAME}__rosidl_generator_py
  PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")

if(KCOV_UNITY_BUILD)
  include(cmake/unity_build.cmake)
endif()

# The generator owns the Python package of the project's name, so the sources are laid into it.
# An editable pip install leaves its own generated files among them, which must stay behind.
install(DIRECTORY kcov_ros/ DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}"
  PATTERN "__pycache__" EXCLUDE
  PATTERN "*.so" EXCLUDE
  PATTERN "msg" EXCLUDE
  PATTERN "srv" EXCLUDE
  PATTERN "action" EXCLUDE)
install(DIRECTORY config examples launch systemd
  DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

file(GLOB executables CONFIGURE_DEPENDS scripts/*)
install(PROGRAMS ${executables} DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/kcov DESTINATION bin)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  file(GLOB tests CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}/test" test/*/test_*.py)
  list(TRANSFORM tests REPLACE "/.*" "")
  list(REMOVE_DUPLICATES tests)
  foreach(folder IN LISTS tests)
    # Run here, they import the installed package. The sources alone have no interfaces.
    ament_add_pytest_test(${folder} test/${folder} TIMEOUT 3600
      WORKING_DIRECTORY "${PROJECT_BINARY_DIR}"
      APPEND_ENV "PYTHONPATH=${PROJECT_SOURCE_DIR}/test")
  endforeach()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
