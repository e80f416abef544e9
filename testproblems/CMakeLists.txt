# The test problems. They do not link to the solver, so they can drive any other code too.
add_library(stiffrk_testproblems STATIC
  c_interface.cpp define.cpp legacy.cpp matrices.cpp problems.cpp references.cpp
  models/chemistry.cpp models/circuits.cpp models/diffusion.cpp models/mechanics.cpp
  models/multibody.cpp models/papers.cpp models/small.cpp)
add_library(stiffrk::testproblems ALIAS stiffrk_testproblems)
target_compile_features(stiffrk_testproblems PUBLIC cxx_std_20)
target_include_directories(stiffrk_testproblems PUBLIC ${CMAKE_CURRENT_SOURCE_DIR}/..)
# Tests replay recorded step counts, so f and J must round alike on every machine: no fused multiply-add.
target_compile_options(stiffrk_testproblems PRIVATE -Wall -Wextra -ffp-contract=off)
set_target_properties(stiffrk_testproblems PROPERTIES
  POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)

# The same problems as a module for ctypes.
add_library(stiffrk_testproblems_c MODULE c_interface.cpp)
target_link_libraries(stiffrk_testproblems_c PRIVATE stiffrk_testproblems)
set_target_properties(stiffrk_testproblems_c PROPERTIES CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
stiffrk_precompile(stiffrk_testproblems)
