// The one place where the library starts threads.
#pragma once

#include "base/storage.hpp"
#include "platform/host.hpp"

namespace stiffrk {

/// Runs task(context, i, thread) for i in [0, count) on up to `threads` threads, handing out i in rising
/// order. thread is below `threads`, and no two tasks run at once with the same value. Tasks run without
/// traps, and must not throw.
/// Without OpenMP, or inside a parallel region, the calling thread does them all.
void run_tasks(int threads, Index count, void (*task)(const void*, Index, int), const void* context);

/// A new thread inherits the traps of its creator, and the host's own OpenMP regions may get it later. So if
/// the host has traps, call this before any run_tasks.
void gather_team(Host& host, int threads);

/// run_tasks for a callable body(i, thread).
template <class Body>
void parallel_for(int threads, Index count, const Body& body) {
    run_tasks(
        threads, count,
        [](const void* context, Index i, int thread) { (*static_cast<const Body*>(context))(i, thread); },
        &body);
}

}  // namespace stiffrk
