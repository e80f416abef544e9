/* The shared library's own /STAT/, for callers that find it with dlsym and for programs that were linked
 * against it. The empty version makes the symbol visible to the loader, but not to the linker; see
 * stat_block.cpp. */
#include "stiffrk/legacy.h"

STIFFRK_API stiffrk_fint stiffrk_own_stat[7];
__asm__(".symver stiffrk_own_stat, stat_@");
