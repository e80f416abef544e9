/* COMMON /STAT/, where SDIRK4 leaves its counters. As a common symbol it merges with a caller's declaration
 * of any size, as that of sdirk4.f does. It keeps its underscore in every build, because `stat` belongs to
 * the C library. */
#include "stiffrk/legacy.h"

STIFFRK_API __attribute__((common)) stiffrk_fint stat_[7];
