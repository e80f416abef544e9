// The one line that explains a failure of a legacy routine.
#pragma once

#include "call.hpp"

namespace stiffrk::legacy {

/// Sends "stiffrk: CODE: text" to the hook, the file or stderr. Returns false, for a failing check to pass
/// on.
[[gnu::format(printf, 2, 3), gnu::cold]] bool report(Code code, const char* format, ...);

}  // namespace stiffrk::legacy
