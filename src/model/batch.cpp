#include "model/batch.hpp"

#include "platform/host.hpp"

namespace stiffrk::model {
namespace {

/// A routine that needs more temporaries runs for so long that taking them from the heap does not count.
constexpr Index kStackDoubles = 4096;

}  // namespace

void Batch::run(Request request, Index count, Index ld, const double* t, const double* y,
                const double* parameters, double* result) {
    const BriefVisit visit;
    auto& latest = latest_[request.output == STIFFRK_OUTPUT_EVENTS ? 2 : request.form];
    const Compiled* compiled = latest.load(std::memory_order_acquire);
    if (compiled == nullptr || compiled->shape.stride != ld) {
        compiled = &model_.compiled(request, {kTile, ld, true});
        latest.store(compiled, std::memory_order_release);
    }
    alignas(64) std::array<double, kStackDoubles> stack;
    const Buffer heap =
        compiled->temporaries() > kStackDoubles ? Buffer::uninitialised(compiled->temporaries()) : Buffer();
    double* const temporaries = heap.size() > 0 ? heap.data() : stack.data();
    if (request.holds) {
        double* const spare = const_cast<double*>(parameters) + (extra_ + model_.parameters()) * ld;
        t = std::copy_n(t, count, spare) - count;
    }
    for (Index k = 0; k < count; k += kTile)
        compiled->routine.run(temporaries, t + k, y + k, y + k,
                              parameters != nullptr ? parameters + extra_ * ld + k : nullptr, result + k);
}

}  // namespace stiffrk::model
