#include "ensemble/lanes/calls.hpp"

#include <utility>

#include "platform/unwinding.hpp"

namespace stiffrk {

bool BatchCalls::call(stiffrk_batch_fn function, Index columns, const Columns& point) {
    if (std::exchange(any_code_, false)) std::ranges::fill(codes, 0);
    int code = -1;
    try {
        if (!stopped())
            code =
                caller_.host.call(function, static_cast<int32_t>(columns), static_cast<int32_t>(ld_), point.t,
                                  point.y, point.parameters, point.result, codes.data(), problem_.user);
    } catch (...) {  // counts as a request to stop
        if (thread_is_ending()) throw;
    }
    if (code != 0) {
        caller_.stop = true;
        std::ranges::fill(codes, -1);
    }
    return any_code_ = !std::equal(codes.data(), codes.data() + columns, zeros_.data());
}

}  // namespace stiffrk
