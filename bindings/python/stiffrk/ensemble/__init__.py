"""Private. Solves the chunks of an ensemble, here or on an executor."""
