#include "model/batch.hpp"

#include "platform/host.hpp"

namespace stiffrk::model {
namespace {

/// A routine that needs more temporaries runs for so long that taking them from the heap does not count.
constexpr Index kStackDoubles = 4096;

}  // namespace

void Batch::run(Request::Form form, Index count, Index ld, const double* t, const double* y,
                const double* parameters, double* result) {
    const BriefVisit visit;
    const Compiled* compiled = latest_[form].load(std::memory_order_acquire);
    if (compiled == nullptr || compiled->shape.stride != ld) {
        const Op by = form == Request::entries ? Op::state : Op::constant;
        compiled = &model_.compiled({STIFFRK_OUTPUT_RHS, false, form, by}, {kTile, ld, true});
        latest_[form].store(compiled, std::memory_order_release);
    }
    alignas(64) std::array<double, kStackDoubles> stack;
    const Buffer heap =
        compiled->temporaries() > kStackDoubles ? Buffer::uninitialised(compiled->temporaries()) : Buffer();
    double* const temporaries = heap.size() > 0 ? heap.data() : stack.data();
    for (Index k = 0; k < count; k += kTile)
        compiled->routine.run(temporaries, t + k, y + k, y + k,
                              parameters != nullptr ? parameters + extra_ * ld + k : nullptr, result + k);
}

}  // namespace stiffrk::model
