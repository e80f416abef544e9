// The workspaces that a thread keeps between legacy calls: the library's only state outside its handles.
#include <algorithm>
#include <utility>

#include "base/refusal.hpp"
#include "stiffrk/legacy.h"
#include "workspace.hpp"

namespace stiffrk::legacy {
namespace {

struct ThreadRecord {
    std::vector<std::unique_ptr<Workspace>> workspaces;
    uint64_t clock = 0;
};

/// A plain pointer, so that a call from a destructor that runs after `Cleanup` finds null and starts afresh.
thread_local ThreadRecord* this_thread = nullptr;

struct Cleanup {
    Cleanup() = default;
    Cleanup(const Cleanup&) = delete;
    Cleanup& operator=(const Cleanup&) = delete;
    ~Cleanup() { delete std::exchange(this_thread, nullptr); }
};

ThreadRecord& thread_record() {
    if (this_thread == nullptr) {
        this_thread = new ThreadRecord;
        thread_local const Cleanup cleanup;
    }
    return *this_thread;
}

/// Frees the idle workspaces of a code, bar the few latest small ones: a program may take turns among some
/// small systems, but large ones are not worth their memory.
void make_room(ThreadRecord& record, Code code) {
    constexpr int kMostKept = 4;
    constexpr Index kLargestKept = 2048;  // in units of about 8 doubles
    auto& all = record.workspaces;
    std::sort(all.begin(), all.end(), [](const auto& a, const auto& b) { return a->stamp > b->stamp; });
    int kept = 0;
    for (auto& workspace : all) {
        const Shape& shape = workspace->shape;
        if (shape.code == code && workspace->frame == nullptr &&
            (shape.n * (shape.jacobian.ld + 4) > kLargestKept || ++kept > kMostKept))
            workspace.reset();
    }
    std::erase(all, nullptr);
}

Workspace& take(ThreadRecord& record, const Call& call, const void* frame) {
    Workspace* found = nullptr;
    for (const auto& workspace : record.workspaces) {
        // Two live calls cannot share a frame, so this one was left by a longjmp.
        if (workspace->frame == frame) {
            workspace->frame = nullptr;
            workspace->in_solout = false;
        }
        if (found == nullptr && workspace->frame == nullptr && workspace->shape == call.shape)
            found = workspace.get();
    }
    if (found == nullptr) {
        make_room(record, call.shape.code);
        found = record.workspaces.emplace_back(std::make_unique<Workspace>(call)).get();
    }
    found->frame = frame;
    return *found;
}

bool covers(const Workspace& workspace, double s) {
    const State& state = workspace.stepper->state;
    return (s - state.dense.t_old) * (state.t - s) >= 0;
}

}  // namespace

Lease::Lease(const Call& call, const void* frame) try
    : workspace(take(thread_record(), call, frame)), clock_(&this_thread->clock) {
} catch (const std::bad_alloc&) {
    refuse(STIFFRK_OUT_OF_MEMORY, "N is %td, and there is not enough memory for a problem of this size",
           call.shape.n);
}

const Workspace* find_shown(Code code, const double* cont, double s, const void* frame) {
    if (this_thread == nullptr) return nullptr;
    const Workspace* owner = nullptr;   // of this CONT
    const Workspace* caller = nullptr;  // whose SOLOUT we are in; stacks grow downward
    const Workspace* latest = nullptr;
    for (const auto& workspace : this_thread->workspaces) {
        if (workspace->shape.code != code || workspace->stamp == 0) continue;
        const auto keep_later = [&](const Workspace*& best) {
            if (best == nullptr || workspace->stamp > best->stamp) best = workspace.get();
        };
        if (cont != nullptr && workspace->cont == cont) keep_later(owner);
        if (workspace->in_solout && std::greater<>()(workspace->frame, frame)) keep_later(caller);
        keep_later(latest);
    }
    if (owner != nullptr) return owner;
    // A SOLOUT that has made a call of its own may mean either; only s can tell.
    return caller != nullptr && (caller == latest || covers(*caller, s) || !covers(*latest, s)) ? caller
                                                                                                : latest;
}

}  // namespace stiffrk::legacy

const char* stiffrk_legacy_linear_solver() {
    using stiffrk::legacy::this_thread;
    if (this_thread == nullptr || this_thread->workspaces.empty()) return "";
    const auto stamp = [](const auto& workspace) { return workspace->stamp; };
    return (*std::ranges::max_element(this_thread->workspaces, {}, stamp))->stepper->linear_solver();
}
