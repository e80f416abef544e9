#include "problem/points.hpp"

#include "base/parallel.hpp"
#include "platform/unwinding.hpp"

namespace stiffrk {

Points::Points(RhsFunction single, BatchFunction batch, void* const* user, int threads)
    : single_(single), batch_(batch), user_(user), workers_(threads) {}

/// Without a batch function, count is 1.
int Points::call(Host& host, int count, const UserTime* t, const double* y, double* f, Index stride) const {
    static_assert(sizeof(UserTime) == sizeof(double));
    if (count == 1 && single_ != nullptr) return host.call(single_, t->value, y, f, *user_);
    return host.call(batch_, count, &t->value, y, f, static_cast<int32_t>(stride), *user_);
}

Points::Outcome Points::evaluate(Host& host, int count, const UserTime* t, const double* y, double* f,
                                 Index stride) {
    const int team = std::min(threads(), count);
    if (team == 1) {
        const int code = call(host, count, t, y, f, stride);
        return {code, code == 0 ? count : 0};
    }
    for (int k = 0; k < team; ++k) workers_[k] = {host, {0, count}, nullptr};
    const int parts = batch_ != nullptr ? team : count;
    parallel_for(team, parts, [&](Index part, int thread) {
        Worker& worker = workers_[thread];
        if (worker.outcome.code != 0) return;
        const auto first = static_cast<int>(part * count / parts);
        const auto end = static_cast<int>((part + 1) * count / parts);
        try {
            if (const int code =
                    call(worker.host, end - first, t + first, y + first * stride, f + first * stride, stride))
                worker.outcome = {code, first};
        } catch (...) {
            if (thread_is_ending()) throw;
            worker.outcome = {-1, first};
            worker.exception = std::current_exception();
        }
    });
    const Worker* earliest = workers_.data();
    for (int k = 0; k < team; ++k) {
        host.merge(workers_[k].host);
        if (workers_[k].outcome.done < earliest->outcome.done) earliest = &workers_[k];
    }
    if (earliest->exception) std::rethrow_exception(earliest->exception);
    return earliest->outcome;
}

}  // namespace stiffrk
