#include "entry.hpp"

STIFFRK_DEFINE_OLD_LIST(sdirk4, conts4, Code::sdirk4)
