// Fills in a Config from its model.
#pragma once

#include "driver/config.hpp"

namespace stiffrk {

/// For a new config: the size, the equations, the mass matrix and the events. Throws std::bad_alloc.
void adopt_model(Config& config, std::shared_ptr<const model::Model> model);
/// Before `check_config`: the declarations, the derivatives and the layout, where the user has left them
/// open. Does nothing without a model. Throws a Refusal for callbacks that compete with it, and
/// std::bad_alloc.
void bind_model(Config& config);
/// Throws a Refusal unless a run of the config's model could go on with the other.
void check_successor(const Config& config, const model::Model& other);

}  // namespace stiffrk
