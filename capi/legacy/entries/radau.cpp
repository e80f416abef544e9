#include "entry.hpp"

STIFFRK_DEFINE_RADAU(radau, contra)
