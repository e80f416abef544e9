// The handle of a model.
#pragma once

#include "model/model.hpp"
#include "solver.hpp"

struct stiffrk_model {
    std::optional<stiffrk::model::Recipe> recipe;  ///< while it is being built
    std::shared_ptr<const stiffrk::model::Model> finished;
    stiffrk_status mistake = STIFFRK_OK;  ///< the first in building

    mutable std::mutex mutex;  ///< for the message
    mutable stiffrk::Refusal::Text message{};
};

namespace stiffrk::capi {

/// Null unless the handle is that of a finished model.
inline std::shared_ptr<const model::Model> finished(const stiffrk_model* model) {
    return model != nullptr ? model->finished : nullptr;
}

}  // namespace stiffrk::capi
