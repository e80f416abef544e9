# Each way of getting stiffrk into another project, tried from a temporary directory.

if(NOT STIFFRK_SANITIZE AND NOT CMAKE_CROSSCOMPILING)
  set(ways find_package pkg_config fetch_content)
  find_program(DPKG_SHLIBDEPS dpkg-shlibdeps)
  if(DPKG_SHLIBDEPS)
    list(APPEND ways deb)
  endif()
  foreach(way IN LISTS ways)
    add_test(NAME consumer.${way}
      COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/consumers/try ${way} ${PROJECT_BINARY_DIR})
    set_tests_properties(consumer.${way} PROPERTIES LABELS consumer TIMEOUT 900)
  endforeach()
  # ctest starts the costliest test first.
  set_tests_properties(consumer.fetch_content PROPERTIES COST 1000)
endif()
