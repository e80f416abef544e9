// Shares the members of an ensemble out among threads, each with its lanes or its single-system run.
#pragma once

#include <atomic>
#include <map>
#include <string>

#include "driver/config.hpp"
#include "driver/history.hpp"
#include "ensemble/batch.hpp"
#include "stiffrk/ensemble.h"

namespace stiffrk {

/// What is kept of the latest solve, for the members that have any of it.
struct Aftermath {
    struct Failure {
        Cause cause;
        std::string message;
    };
    std::map<Index, Failure> failures;
    std::map<Index, Series> events;
};

/// What the ensemble's own setters set.
struct EnsembleConfig {
    Index parameters = 0;
    stiffrk_batch_fn rhs = nullptr;  ///< null: one member at a time
    stiffrk_batch_fn jacobian = nullptr;
    SparseMatrix pattern;  ///< of the Jacobian, if it is declared
    void* user = nullptr;
    Index batch_size = 0;
    std::vector<Index> pivot_order;
    int threads = 1;
    Own own;

    void set_batch(stiffrk_batch_fn f, stiffrk_batch_fn dfdy, void* context, SparseMatrix places) {
        rhs = f;
        jacobian = dfdy;
        user = context;
        pattern = std::move(places);
    }
};

/// Throws a Refusal for the settings of a model that the lanes cannot honour.
void check_batch_config(const Config& model, const Own& own);

/// Runs all members, keeps their aftermath, and returns the status of the first that failed. The arguments
/// have been checked, bar the members' own values. Throws std::bad_alloc only before any member has run.
/// Any thread may set `stop`, as does a batch callback that returns anything but 0.
stiffrk_status solve_ensemble(const Config& model, const EnsembleConfig& config, const Members& members,
                              std::atomic<bool>& stop, Aftermath& aftermath, Report& report);

}  // namespace stiffrk
