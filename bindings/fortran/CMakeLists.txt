# The module stiffrk passes on the public names of every module stiffrk_NAME here. The others are internal.

file(GLOB sources CONFIGURE_DEPENDS *.f90)
file(GLOB parts RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} stiffrk_*.f90)
list(TRANSFORM parts REPLACE "(.*)\\.f90" "    use \\1\n")
string(JOIN "" uses ${parts})
file(CONFIGURE OUTPUT stiffrk.f90 CONTENT "module stiffrk\n${uses}    implicit none\nend module stiffrk\n")
include(operators.cmake)
file(GLOB templates templates/*)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${templates})

# It is static because a module's ABI belongs to one compiler, and libstiffrk must not need its runtime.
set(modules ${CMAKE_CURRENT_BINARY_DIR}/modules)
add_library(stiffrk_fortran STATIC ${sources} ${CMAKE_CURRENT_BINARY_DIR}/stiffrk.f90
  ${CMAKE_CURRENT_BINARY_DIR}/operators_stiffrk.f90)
add_library(stiffrk::stiffrk_fortran ALIAS stiffrk_fortran)
set_target_properties(stiffrk_fortran PROPERTIES Fortran_MODULE_DIRECTORY ${modules} POSITION_INDEPENDENT_CODE ON)
target_include_directories(stiffrk_fortran INTERFACE
  $<BUILD_INTERFACE:${modules}> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}/stiffrk/fortran>)
# Solvers may nest, and run on several threads.
target_compile_options(stiffrk_fortran PRIVATE "$<$<Fortran_COMPILER_ID:GNU>:-std=f2018;-Wall;-frecursive>")
target_link_libraries(stiffrk_fortran PUBLIC stiffrk)

install(TARGETS stiffrk_fortran EXPORT stiffrk-targets)
install(FILES ${sources} ${CMAKE_CURRENT_BINARY_DIR}/stiffrk.f90 ${CMAKE_CURRENT_BINARY_DIR}/operators_stiffrk.f90
  DESTINATION ${CMAKE_INSTALL_DATADIR}/stiffrk/fortran)
install(DIRECTORY ${modules}/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/stiffrk/fortran)
