// Whether the calling thread has come through a fork, which may have happened before the library was loaded.
#pragma once

namespace stiffrk {

/// False only if it certainly has not. It reads a file, so keep the answer.
bool thread_may_have_forked();

}  // namespace stiffrk
