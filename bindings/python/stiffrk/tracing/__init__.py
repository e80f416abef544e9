"""Turns Python functions into a model, by calling them with symbols in the place of numbers."""
