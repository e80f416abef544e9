"""Private. Compiles the user's callbacks with Numba, which is imported only once there is one to compile."""
