# The fallbacks of src/platform are compiled with the tests, so that they cannot go stale.
file(GLOB platform_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/src/platform/*.cpp)
stiffrk_add_objects(stiffrk_fallbacks ${platform_sources} ${PROJECT_SOURCE_DIR}/src/base/parallel.cpp)
target_compile_definitions(stiffrk_fallbacks PRIVATE STIFFRK_PORTABLE)
