#include "entry.hpp"

STIFFRK_DEFINE_RADAU(radau5, contr5)
