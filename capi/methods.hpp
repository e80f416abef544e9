// What the functions that choose a method share.
#pragma once

#include "driver/config.hpp"
#include "methods/tableau/setup/tableau.hpp"

namespace stiffrk::capi {

/// Makes the tableau the method, and keeps the options. The name must outlive the config.
stiffrk_status choose_tableau(Config& config, Report& report, const char* name,
                              const tableau::Tableau& tableau);

}  // namespace stiffrk::capi
