cmake_minimum_required(VERSION 3.20)
project(vlc_localization)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME} msg/RssArray.msg msg/FixStatus.msg DEPENDENCIES std_msgs)

# rosidl exports NumPy's header folder. CMake refuses that when it lies in this tree, as in .env/.
set(python_target ${PROJECT_NAME}__rosidl_generator_py)
get_target_property(headers ${python_target} INTERFACE_INCLUDE_DIRECTORIES)
if(headers)
  set_property(TARGET ${python_target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES "$<BUILD_INTERFACE:${headers}>")
endif()

# rosidl owns the Python package of this name, so ament_python_install_package would clash with it.
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${python_dir}/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
install(FILES config/paper_room.yaml config/downlights.yaml
  DESTINATION ${python_dir}/${PROJECT_NAME}/sites)

install(PROGRAMS bin/localizer bin/player bin/simulator bin/vlc-loc DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS bin/vlc-loc DESTINATION bin)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME})

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(core test/core TIMEOUT 1200)
  ament_add_pytest_test(ros test/ros TIMEOUT 1200)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
