// What threads that outlive a call need of the system. The fallbacks assume that nobody forks, cancels a
// thread or unloads the library.
#pragma once

namespace stiffrk {

/// Whether the calling thread has come through a fork, which may have happened before the library was loaded.
/// False only if it certainly has not. It reads a file, so keep the answer.
bool thread_may_have_forked();
/// Has the child of every later fork call the function.
void call_after_fork(void (*function)());

/// Keeps dlclose from taking away the file that holds this code.
void keep_loaded(const void* code);

/// Makes a request to cancel this thread wait. Returns the state that `restore_cancellation` takes.
int defer_cancellation();
void restore_cancellation(int state);

}  // namespace stiffrk
