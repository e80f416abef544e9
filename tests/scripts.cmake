if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_CROSSCOMPILING)
  add_test(NAME scripts.packages COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/script_packages)
endif()
