// Calls into any serial double-precision build of SUNDIALS 6 or 7.
#pragma once

#include <cstdint>

#include "bench/peers/library.hpp"

namespace stiffrk::bench {

/// No header of SUNDIALS is used, since it would fit one build alone. Sizes are passed in 64 bits, which in a
/// register also serves a build with 32-bit indices.
struct Sundials {
    using Object = void*;
    using Size = std::int64_t;

    explicit Sundials(Library loaded) : library(std::move(loaded)) {
        if (call("SUNContext_Create", Object{}, &context) != 0)
            throw std::runtime_error(library.name + " made no context");
    }

    template <class Function>
    Function* need(const char* symbol) const {
        Function* const function = library.find<Function>(symbol);
        if (function == nullptr) throw std::runtime_error(library.name + " lacks " + symbol);
        return function;
    }
    /// The arguments must have the very types of the parameters.
    template <class Result = int, class... Arguments>
    Result call(const char* symbol, Arguments... arguments) const {
        return need<Result(Arguments...)>(symbol)(arguments...);
    }
    Object vector(Size n, double* numbers) const {
        return call<Object>("N_VMake_Serial", n, numbers, context);
    }
    double count(const char* getter, Object solver) const {
        long value = 0;
        call(getter, solver, &value);
        return static_cast<double>(value);
    }

    Library library;
    Object context = nullptr;
    double* (*values)(Object) = need<double*(Object)>("N_VGetArrayPointer_Serial");
};

}  // namespace stiffrk::bench
