cmake_minimum_required(VERSION 3.21)
project(stiffrk VERSION 1.0.0 LANGUAGES C CXX)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES AND PROJECT_IS_TOP_LEVEL)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

find_package(hwy REQUIRED)
find_package(LAPACK REQUIRED)
find_package(OpenMP REQUIRED COMPONENTS CXX)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.cpp capi/*.cpp capi/*.c)
add_library(stiffrk_objects OBJECT ${sources})
target_compile_features(stiffrk_objects PUBLIC cxx_std_20)
target_include_directories(stiffrk_objects PUBLIC include src)
target_compile_options(stiffrk_objects PRIVATE -Wall -Wextra -fno-math-errno -ffp-contract=fast)
target_link_libraries(stiffrk_objects PUBLIC hwy::hwy LAPACK::LAPACK OpenMP::OpenMP_CXX)
set_target_properties(stiffrk_objects PROPERTIES
  POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden CXX_VISIBILITY_PRESET hidden)

add_library(stiffrk SHARED)
target_link_libraries(stiffrk PRIVATE stiffrk_objects)
