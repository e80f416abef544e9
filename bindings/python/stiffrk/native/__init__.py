"""Private. A handle of the C API, with the options, matrices and Python callbacks that go into it."""
