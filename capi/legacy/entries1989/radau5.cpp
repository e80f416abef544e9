#include "../entries/entry.hpp"

STIFFRK_DEFINE_OLD_LIST(radau5, contr5, Code::radau1989)
