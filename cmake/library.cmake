# Compiles src/ and capi/ once, into stiffrk_objects, and makes the shared and the static library from that.

find_package(hwy REQUIRED)
find_package(LAPACK REQUIRED)
find_package(Threads REQUIRED)
# An installation names the runtimes of threads and OpenMP instead of their targets: see stiffrk-config.cmake.in.
set(STIFFRK_DEPENDENCIES hwy::hwy LAPACK::LAPACK $<BUILD_INTERFACE:Threads::Threads> ${CMAKE_DL_LIBS})
set(features "")
if(STIFFRK_WITH_KLU)
  find_package(KLU REQUIRED)
  list(APPEND STIFFRK_DEPENDENCIES KLU::KLU)
  list(APPEND features STIFFRK_WITH_KLU)
endif()
if(STIFFRK_WITH_OPENMP)
  find_package(OpenMP REQUIRED COMPONENTS CXX)
  list(APPEND STIFFRK_DEPENDENCIES $<BUILD_INTERFACE:OpenMP::OpenMP_CXX>)
  list(APPEND features STIFFRK_WITH_OPENMP)
endif()
if(STIFFRK_PORTABLE)
  list(APPEND features STIFFRK_PORTABLE)
endif()

# These change the legacy ABI, so callers get them too. Of our sources, only the entry points see them.
set(STIFFRK_LEGACY_DEFINITIONS "")
foreach(name STIFFRK_INT64 STIFFRK_NO_UNDERSCORE)
  if(${name})
    list(APPEND STIFFRK_LEGACY_DEFINITIONS ${name})
  endif()
endforeach()

# Keeps the compiler from using 512-bit vectors of its own accord, since they lower the clock, and jumps off the
# 32-byte boundaries at which many Intel processors lose their cache of decoded instructions.
include(CheckCXXCompilerFlag)
set(STIFFRK_TUNING "")
foreach(flag -mprefer-vector-width=256 -mmove-max=256 -mstore-max=256 -Wa,-mbranches-within-32B-boundaries)
  string(MAKE_C_IDENTIFIER "STIFFRK_HAVE${flag}" known)
  check_cxx_compiler_flag(${flag} ${known})
  if(${known})
    list(APPEND STIFFRK_TUNING ${flag})
  endif()
endforeach()
# Highway marks its NEON code as needing +crypto, and GCC will not inline that into an implicit constructor without
# it. No such instruction is emitted.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64" AND NOT CMAKE_CXX_FLAGS MATCHES "-m(arch|cpu)=[^ ]*crypto")
  list(APPEND STIFFRK_TUNING -march=armv8-a+crypto)
endif()

# Defines an object library of the given sources with the settings of the library proper.
function(stiffrk_add_objects target)
  add_library(${target} OBJECT ${ARGN})
  target_include_directories(${target} PUBLIC ${PROJECT_SOURCE_DIR}/include ${PROJECT_SOURCE_DIR}/src)
  target_compile_definitions(${target} PUBLIC ${features})
  target_compile_options(${target} PRIVATE -fno-math-errno -ffp-contract=fast ${STIFFRK_TUNING})
  target_link_libraries(${target} PUBLIC ${STIFFRK_DEPENDENCIES})
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON
    C_VISIBILITY_PRESET hidden CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
endfunction()

# Defines a SHARED or STATIC library of the given object files.
function(stiffrk_add_library target kind)
  add_library(${target} ${kind} ${ARGN})
  target_include_directories(${target} INTERFACE
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  target_link_libraries(${target} PRIVATE ${STIFFRK_DEPENDENCIES})
  set_target_properties(${target} PROPERTIES LINKER_LANGUAGE CXX)
  if(kind STREQUAL SHARED AND CMAKE_EXECUTABLE_FORMAT STREQUAL ELF)
    target_sources(${target} PRIVATE ${PROJECT_SOURCE_DIR}/capi/legacy/stat_fallback.c)
    target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR}/include)
    target_compile_definitions(${target} PRIVATE ${STIFFRK_LEGACY_DEFINITIONS})
    target_link_options(${target} PRIVATE LINKER:--version-script=${PROJECT_SOURCE_DIR}/cmake/exports.map)
  endif()
endfunction()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.cpp capi/*.cpp)
file(GLOB STIFFRK_ENTRIES CONFIGURE_DEPENDS capi/legacy/entries/*.cpp)
list(FILTER sources EXCLUDE REGEX "/capi/legacy/entries")
set_property(SOURCE capi/problem.cpp PROPERTY COMPILE_DEFINITIONS STIFFRK_VERSION="${PROJECT_VERSION}")
# A step is one long chain of scalars. Vectors of them would wait for the stores that they straddle.
file(GLOB steppers src/methods/radau/*.cpp src/methods/radau/auto/*.cpp src/methods/sdirk/*.cpp
  src/methods/rosenbrock/classic.cpp src/methods/rosenbrock/policy.cpp src/driver/run/run.cpp)
set_property(SOURCE ${steppers} PROPERTY COMPILE_OPTIONS -fno-tree-vectorize)
# The kernels are unrolled and vectorised by hand. -O3 only bloats them, and doubles their compile time.
foreach(source IN LISTS sources)
  file(STRINGS ${source} is_kernel REGEX "define STIFFRK_KERNELS" LIMIT_INPUT 2000)
  if(is_kernel)
    set_property(SOURCE ${source} PROPERTY COMPILE_OPTIONS $<$<CONFIG:Release>:-O2> -Wno-psabi)
  endif()
endforeach()
# An ensemble's members must get the same bits whichever path through the code their neighbours choose.
set(lane_sources ${sources})
list(FILTER lane_sources INCLUDE REGEX "/src/ensemble/")
set_property(SOURCE ${lane_sources} APPEND PROPERTY COMPILE_OPTIONS -ffp-contract=off -Wno-psabi)
# These run only when a method is set up, and -O1 saves a third of their compile time.
file(GLOB tableau_setup src/methods/tableau/setup/*.cpp src/methods/registry.cpp capi/tableau.cpp capi/methods.cpp)
set_property(SOURCE ${tableau_setup} PROPERTY COMPILE_OPTIONS $<$<CONFIG:Release>:-O1>)
# Without Xbyak, generated programs are interpreted.
if(STIFFRK_WITH_XBYAK AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND CMAKE_SIZEOF_VOID_P EQUAL 8)
  find_path(XBYAK_INCLUDE_DIR xbyak/xbyak.h)
  if(XBYAK_INCLUDE_DIR)
    set_source_files_properties(src/codegen/emitter.cpp PROPERTIES COMPILE_DEFINITIONS STIFFRK_WITH_XBYAK
      COMPILE_OPTIONS "-idirafter${XBYAK_INCLUDE_DIR};$<$<CONFIG:Release>:-O2>" SKIP_PRECOMPILE_HEADERS ON)
  else()
    message(STATUS "Xbyak was not found, so there will be no native code")
  endif()
endif()
stiffrk_add_objects(stiffrk_objects ${sources})
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(intrinsics immintrin.h)
endif()
stiffrk_precompile(stiffrk_objects ${intrinsics})

stiffrk_add_objects(stiffrk_entries ${STIFFRK_ENTRIES})
target_compile_definitions(stiffrk_entries PRIVATE ${STIFFRK_LEGACY_DEFINITIONS})
set(objects $<TARGET_OBJECTS:stiffrk_objects> $<TARGET_OBJECTS:stiffrk_entries>)
stiffrk_add_library(stiffrk SHARED ${objects})
stiffrk_add_library(stiffrk_static STATIC ${objects})
set_target_properties(stiffrk PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
set_target_properties(stiffrk_static PROPERTIES OUTPUT_NAME stiffrk)
foreach(target stiffrk_objects stiffrk stiffrk_static)
  target_compile_definitions(${target} INTERFACE ${STIFFRK_LEGACY_DEFINITIONS})
endforeach()
add_library(stiffrk::stiffrk ALIAS stiffrk)
add_library(stiffrk::stiffrk_static ALIAS stiffrk_static)

# Defines NAME and NAME_static: other entry points, which call the usual library. They come before it in a link.
function(stiffrk_add_thin_library name definition)
  set(definitions ${definition} ${STIFFRK_LEGACY_DEFINITIONS})
  stiffrk_add_objects(${name}_objects ${ARGN})
  target_compile_definitions(${name}_objects PRIVATE ${definitions})
  add_library(${name} SHARED $<TARGET_OBJECTS:${name}_objects>)
  add_library(${name}_static STATIC $<TARGET_OBJECTS:${name}_objects>)
  foreach(form "" _static)
    target_link_libraries(${name}${form} PUBLIC stiffrk${form})
    target_compile_definitions(${name}${form} INTERFACE ${definitions})
    set_target_properties(${name}${form} PROPERTIES OUTPUT_NAME ${name} LINKER_LANGUAGE CXX)
    add_library(stiffrk::${name}${form} ALIAS ${name}${form})
  endforeach()
  set_target_properties(${name} PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}
    INSTALL_RPATH $ORIGIN)
endfunction()

stiffrk_add_thin_library(stiffrk64 STIFFRK_INT64 ${STIFFRK_ENTRIES})
stiffrk_add_thin_library(stiffrk1989 STIFFRK_1989 capi/legacy/entries1989/radau5.cpp capi/legacy/entries/stat_block.cpp)
# So that an installation after building the two usual libraries has all.
add_dependencies(stiffrk_static stiffrk64 stiffrk64_static stiffrk1989 stiffrk1989_static)

# Makes gfortran compile a target for the legacy ABI that the given definitions select.
function(stiffrk_match_legacy_abi target)
  if("STIFFRK_INT64" IN_LIST ARGN)
    target_compile_options(${target} PRIVATE $<$<COMPILE_LANGUAGE:Fortran>:-fdefault-integer-8>)
  endif()
  if("STIFFRK_NO_UNDERSCORE" IN_LIST ARGN)
    target_compile_options(${target} PRIVATE $<$<COMPILE_LANGUAGE:Fortran>:-fno-underscoring>)
  endif()
endfunction()
