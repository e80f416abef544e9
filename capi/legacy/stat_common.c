/* COMMON /STAT/. As a common symbol, which only C can define, it merges with a caller's declaration of any
 * size, as that of sdirk4.f does. It keeps its underscore in every build, because `stat` belongs to the C
 * library. */
#include "stiffrk/legacy.h"

STIFFRK_API __attribute__((common)) stiffrk_fint stat_[7];

/* Calling this gets the object out of the static library. A use of stat_ does not, if the program has one. */
stiffrk_fint* stiffrk_stat_address(void) { return stat_; }
