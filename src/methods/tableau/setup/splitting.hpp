// Finds the transformations that split the coupled stage equations into systems of size n.
#pragma once

#include "methods/tableau/setup/scheme.hpp"

namespace stiffrk::tableau {

/// Fills in how to solve each block that is not explicit, and returns h times the shifts that this needs.
/// `a` is the whole matrix. With a diagonal D, blocks are solved by diagonal iteration. Throws Unsupported.
Shifts split_blocks(std::vector<Block>& blocks, const Matrix& a, const Vector& diagonal);

}  // namespace stiffrk::tableau
