#include "methods/radau/lanes/calls.hpp"

#include <utility>

#include "platform/unwinding.hpp"

namespace stiffrk {

bool BatchCalls::attempt(stiffrk_batch_fn function, Index columns, const Columns& point, double* result) {
    if (std::exchange(any_code_, false)) std::ranges::fill(codes, 0);
    if (stopped()) return false;
    int code = -1;
    try {
        code = caller_.host.call(function, static_cast<int32_t>(columns), static_cast<int32_t>(ld_), point.t,
                                 point.y, point.parameters, result, codes.data(), problem_.user);
    } catch (...) {  // counts as a request to stop
        if (thread_is_ending()) throw;
    }
    if (code != 0) caller_.stop = true;
    return any_code_ = !std::equal(codes.data(), codes.data() + columns, zeros_.data());
}

void BatchCalls::call(stiffrk_batch_fn function, Index columns, const Columns& point, double* result) {
    if (!attempt(function, columns, point, result)) return;
    for (Index k = 0; k < columns; ++k) pass_verdict(k, codes[k]);
}

void BatchCalls::pass_verdict(Index column, int32_t code) {
    if (code == 0 || verdicts[column] != 0) return;
    verdicts[column] = code;
    any_verdict_ = true;
}

void BatchCalls::clear_verdicts() {
    if (std::exchange(any_verdict_, false)) std::ranges::fill(verdicts, 0);
}

}  // namespace stiffrk
