# Puts the library and the test problems into the wheel. pip reaches this file through pyproject.toml.

set(STIFFRK_PREBUILT "" CACHE PATH "A build directory whose libraries go into the wheel, so that nothing is compiled")

add_custom_target(stiffrk_python)
if(STIFFRK_PREBUILT)
  file(REAL_PATH ${STIFFRK_PREBUILT}/libstiffrk.so library)
  set(problems ${STIFFRK_PREBUILT}/testproblems/libstiffrk_testproblems_c.so)
else()
  add_subdirectory(${PROJECT_SOURCE_DIR}/testproblems testproblems)
  add_dependencies(stiffrk_python stiffrk stiffrk_testproblems_c)
  set(library $<TARGET_FILE:stiffrk>)
  set(problems $<TARGET_FILE:stiffrk_testproblems_c>)
endif()

# A wheel cannot hold symbolic links, so the library goes in under its plain name.
install(PROGRAMS ${library} DESTINATION stiffrk RENAME libstiffrk.so)
install(PROGRAMS ${problems} DESTINATION stiffrk)
