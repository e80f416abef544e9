# Install rules, the CMake package, the pkg-config file and the Debian package.

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/stiffrk)

install(DIRECTORY include/stiffrk DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(FILES LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR})

# The static library has its own export set: only its users need our dependencies' development files.
install(TARGETS stiffrk EXPORT stiffrk-targets)
install(TARGETS stiffrk_static EXPORT stiffrk-static-targets)
install(TARGETS stiffrk64 stiffrk1989 EXPORT stiffrk-targets)
install(TARGETS stiffrk64_static stiffrk1989_static EXPORT stiffrk-static-targets)
install(EXPORT stiffrk-targets NAMESPACE stiffrk:: DESTINATION ${package_dir})
install(EXPORT stiffrk-static-targets NAMESPACE stiffrk:: DESTINATION ${package_dir})

# Appends to a list the flags for some libraries, so that the linker can choose the shared or the static form of each.
function(stiffrk_link_flags list)
  foreach(library IN LISTS ARGN)
    if(library MATCHES "^(.*)/lib([^/]+)\\.(so|a)$")
      if(NOT CMAKE_MATCH_1 IN_LIST CMAKE_C_IMPLICIT_LINK_DIRECTORIES)
        list(APPEND ${list} -L${CMAKE_MATCH_1})
      endif()
      set(library -l${CMAKE_MATCH_2})
    endif()
    list(APPEND ${list} ${library})
  endforeach()
  set(${list} ${${list}} PARENT_SCOPE)
endfunction()

# What the C++ compiler would link by itself.
set(runtime ${CMAKE_CXX_IMPLICIT_LINK_LIBRARIES} ${CMAKE_DL_LIBS})
list(FILTER runtime INCLUDE REGEX "^(stdc\\+\\+|c\\+\\+|m|dl)$")
list(TRANSFORM runtime PREPEND -l)

set(static_runtimes "")
if(STIFFRK_WITH_OPENMP)
  stiffrk_link_flags(static_runtimes ${OpenMP_CXX_LIBRARIES})
endif()
list(APPEND static_runtimes ${runtime} ${CMAKE_THREAD_LIBS_INIT})

include(CMakePackageConfigHelpers)
configure_package_config_file(cmake/stiffrk-config.cmake.in stiffrk-config.cmake
  INSTALL_DESTINATION ${package_dir})
write_basic_package_version_file(stiffrk-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${PROJECT_BINARY_DIR}/stiffrk-config.cmake ${PROJECT_BINARY_DIR}/stiffrk-config-version.cmake
  cmake/FindKLU.cmake DESTINATION ${package_dir})

# The paths in stiffrk.pc are relative to the file, so they hold for any prefix given at install time.
file(RELATIVE_PATH pc_includedir ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
list(TRANSFORM STIFFRK_LEGACY_DEFINITIONS PREPEND -D OUTPUT_VARIABLE pc_flags)
list(JOIN pc_flags " " pc_flags)

get_target_property(hwy_library hwy::hwy LOCATION)
string(REGEX REPLACE "\\.so\\.[0-9.]+$" .so hwy_library ${hwy_library})
set(pc_private "")
stiffrk_link_flags(pc_private ${hwy_library} ${KLU_LIBRARIES} ${LAPACK_LIBRARIES})
# A static LAPACK is Fortran, and needs that runtime.
foreach(name gfortran quadmath)
  execute_process(COMMAND ${CMAKE_C_COMPILER} -print-file-name=lib${name}.a OUTPUT_VARIABLE path ERROR_QUIET)
  if(IS_ABSOLUTE "${path}")
    list(APPEND pc_private -l${name})
  endif()
endforeach()
if(STIFFRK_WITH_OPENMP)
  list(APPEND pc_private ${OpenMP_CXX_FLAGS})
endif()
list(APPEND pc_private ${runtime} -pthread)
list(JOIN pc_private " " pc_private)
configure_file(cmake/stiffrk.pc.in stiffrk.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/stiffrk.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

set(thin_names stiffrk64 stiffrk1989)
set(thin_definitions STIFFRK_INT64 STIFFRK_1989)
foreach(thin_name thin_definition IN ZIP_LISTS thin_names thin_definitions)
  configure_file(cmake/thin.pc.in ${thin_name}.pc @ONLY)
  install(FILES ${PROJECT_BINARY_DIR}/${thin_name}.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endforeach()

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR DEB)
  set(CPACK_PACKAGE_CONTACT "The stiffrk developers" CACHE STRING "Maintainer field of the Debian package")
  set(CPACK_RESOURCE_FILE_LICENSE ${PROJECT_SOURCE_DIR}/LICENSE)
  set(CPACK_STRIP_FILES ON)
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_DESCRIPTION "Shared and static library, headers, CMake package and pkg-config file.")
  set(CPACK_DEBIAN_PACKAGE_SECTION math)
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
  include(CPack)
endif()
