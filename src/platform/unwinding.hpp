// Tells an exception from the end of a thread.
#pragma once

#include <exception>

namespace stiffrk {

/// Within `catch (...)`. pthread_exit and pthread_cancel unwind the stack with something that is no C++
/// exception, and the process aborts unless that is thrown on. Python ends its daemon threads in this way.
inline bool thread_is_ending() { return std::current_exception() == nullptr; }

}  // namespace stiffrk
