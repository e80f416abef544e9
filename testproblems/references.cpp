#include "testproblems/catalogue.hpp"

namespace stiffrk::testproblems {

Reference stored_reference(std::string_view /*name*/) { return {}; }

}  // namespace stiffrk::testproblems
