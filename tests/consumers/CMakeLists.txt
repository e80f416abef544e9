# A user's project. It takes stiffrk from the git repository REPOSITORY if that is set, else from an installation.
cmake_minimum_required(VERSION 3.21)
project(consumer LANGUAGES C)

if(REPOSITORY)
  enable_language(CXX)
  include(FetchContent)
  FetchContent_Declare(stiffrk GIT_REPOSITORY ${REPOSITORY} GIT_TAG main)
  FetchContent_MakeAvailable(stiffrk)
else()
  find_package(stiffrk 1.0 REQUIRED ${COMPONENTS})
endif()

add_executable(with_shared solvers.c)
target_link_libraries(with_shared PRIVATE stiffrk::stiffrk m)
if(TARGET stiffrk::stiffrk_static)
  add_executable(with_static solvers.c)
  target_link_libraries(with_static PRIVATE stiffrk::stiffrk_static m)
endif()
