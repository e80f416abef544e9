find_package(Python3 REQUIRED COMPONENTS Interpreter)
add_test(NAME layers COMMAND Python3::Interpreter -B ${CMAKE_CURRENT_SOURCE_DIR}/layers/check.py ${PROJECT_SOURCE_DIR})
add_test(NAME layers.planted_faults COMMAND Python3::Interpreter -B ${CMAKE_CURRENT_SOURCE_DIR}/layers/planted_faults.py)
