# Finds SuiteSparse's KLU and defines KLU::KLU, and KLU_LIBRARIES with what a static KLU needs too.
# SuiteSparse 5 installs no CMake package of its own.

find_path(KLU_INCLUDE_DIR klu.h PATH_SUFFIXES suitesparse)
find_library(KLU_LIBRARY klu)
mark_as_advanced(KLU_INCLUDE_DIR KLU_LIBRARY)

include(FindPackageHandleStandardArgs)
find_package_handle_standard_args(KLU REQUIRED_VARS KLU_LIBRARY KLU_INCLUDE_DIR
  REASON_FAILURE_MESSAGE "Install SuiteSparse, or build stiffrk with -DSTIFFRK_WITH_KLU=OFF.")

set(KLU_LIBRARIES ${KLU_LIBRARY})
get_filename_component(klu_directory "${KLU_LIBRARY}" DIRECTORY)
foreach(name amd colamd btf suitesparseconfig)
  find_library(KLU_${name}_LIBRARY ${name} HINTS ${klu_directory})
  mark_as_advanced(KLU_${name}_LIBRARY)
  if(KLU_${name}_LIBRARY)
    list(APPEND KLU_LIBRARIES ${KLU_${name}_LIBRARY})
  endif()
endforeach()

if(KLU_FOUND AND NOT TARGET KLU::KLU)
  add_library(KLU::KLU UNKNOWN IMPORTED)
  set_target_properties(KLU::KLU PROPERTIES
    IMPORTED_LOCATION ${KLU_LIBRARY} INTERFACE_INCLUDE_DIRECTORIES ${KLU_INCLUDE_DIR})
  if(KLU_LIBRARY MATCHES "\\.a$")
    set_target_properties(KLU::KLU PROPERTIES INTERFACE_LINK_LIBRARIES "${KLU_LIBRARIES}")
  endif()
endif()
