# Writes operators_stiffrk.f90, with a module for each operator and function of stiffrk_expression, from templates/.
# The module operators_stiffrk gathers the operators, and functions_stiffrk the functions. `cmake -P` can run it too.
cmake_minimum_required(VERSION 3.18)

set(text "")
set(mixed "")
set(operators "")
set(functions "")

function(fill_template template into)
  file(READ ${CMAKE_CURRENT_LIST_DIR}/templates/${template}.f90.in source)
  string(CONFIGURE "${source}" filled @ONLY)
  set(${into} "${${into}}${filled}" PARENT_SCOPE)
endfunction()

set(kinds double single integer)
set(types "real(c_double)" "real(c_float)" integer)
foreach(kind type IN ZIP_LISTS kinds types)
  fill_template(mixed mixed)
endforeach()

# `of_numbers` is in terms of the values x and y, and `of_nodes` in terms of the expressions a and b.
macro(overload template group given_name given_generic given_numbers given_nodes)
  set(name ${given_name})
  set(generic "${given_generic}")
  set(of_numbers "${given_numbers}")
  set(of_nodes "${given_nodes}")
  fill_template(${template} text)
  string(APPEND ${group} "    use ${name}_stiffrk\n")
endmacro()

overload(binary operators add "operator(+)" "x + y" "applied(STIFFRK_OP_ADD, [a, b])")
overload(binary operators subtract "operator(-)" "x - y" "applied(STIFFRK_OP_SUBTRACT, [a, b])")
overload(binary operators multiply "operator(*)" "x*y" "applied(STIFFRK_OP_MULTIPLY, [a, b])")
overload(binary operators divide "operator(/)" "x/y" "applied(STIFFRK_OP_DIVIDE, [a, b])")
overload(binary operators power "operator(**)" "x**y" "applied(STIFFRK_OP_POWER, [a, b])")
overload(binary operators less "operator(<)" "truth(x < y)" "applied(STIFFRK_OP_LESS, [a, b])")
overload(binary operators greater "operator(>)" "truth(x > y)" "applied(STIFFRK_OP_LESS, [b, a])")
overload(binary operators at_most "operator(<=)" "truth(x <= y)" "applied(STIFFRK_OP_LESS_EQUAL, [a, b])")
overload(binary operators at_least "operator(>=)" "truth(x >= y)" "applied(STIFFRK_OP_LESS_EQUAL, [b, a])")
overload(binary operators equal "operator(==)" "truth(x == y)" "applied(STIFFRK_OP_EQUAL, [a, b])")
overload(binary operators unequal "operator(/=)" "truth(x /= y)"
  "applied(STIFFRK_OP_NOT, [applied(STIFFRK_OP_EQUAL, [a, b])])")
overload(binary operators both "operator(.and.)" "truth(x /= 0 .and. y /= 0)" "applied(STIFFRK_OP_AND, [a, b])")
overload(binary operators either "operator(.or.)" "truth(x /= 0 .or. y /= 0)" "applied(STIFFRK_OP_OR, [a, b])")
overload(unary operators negation "operator(.not.)" "truth(x == 0)" "applied(STIFFRK_OP_NOT, [a])")
overload(unary operators negate "operator(-)" "-x" "applied(STIFFRK_OP_NEGATE, [a])")
overload(unary operators plus "operator(+)" "x" "a")

overload(binary functions modulo modulo "modulo(x, y)" "applied(STIFFRK_OP_REMAINDER, [a, b])")
overload(unary functions floor floor "x - modulo(x, 1.0_c_double)" "applied(STIFFRK_OP_FLOOR, [a])")
# An operand that an operation ignores tells the model, should the other be a number.
overload(binary functions mod mod "mod(x, y)"
  "applied(STIFFRK_OP_SELECT, [applied(STIFFRK_OP_LESS, [a, number(0d0), b]), &
    applied(STIFFRK_OP_NEGATE, [applied(STIFFRK_OP_REMAINDER, [applied(STIFFRK_OP_NEGATE, [a, b]), &
    applied(STIFFRK_OP_ABS, [b, a])])]), applied(STIFFRK_OP_REMAINDER, [a, applied(STIFFRK_OP_ABS, [b, a])])])")
overload(binary functions sign sign "sign(x, y)"
  "applied(STIFFRK_OP_SELECT, [applied(STIFFRK_OP_LESS, [b, number(0d0), a]), &
    applied(STIFFRK_OP_NEGATE, [applied(STIFFRK_OP_ABS, [a, b])]), applied(STIFFRK_OP_ABS, [a, b])])")
overload(unary functions ceiling ceiling "x + modulo(-x, 1.0_c_double)"
  "applied(STIFFRK_OP_NEGATE, [applied(STIFFRK_OP_FLOOR, [applied(STIFFRK_OP_NEGATE, [a])])])")
foreach(f min max atan2)
  overload(binary functions ${f} ${f} "${f}(x, y)" "applied(STIFFRK_OP_${f}, [a, b])")
endforeach()
foreach(f abs sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc)
  overload(unary functions ${f} ${f} "${f}(x)" "applied(STIFFRK_OP_${f}, [a])")
endforeach()

foreach(group operators functions)
  string(APPEND text "module ${group}_stiffrk\n${${group}}    implicit none\nend module\n\n")
endforeach()
file(CONFIGURE OUTPUT operators_stiffrk.f90 CONTENT "${text}" @ONLY)
