// The classical methods, generated in extended precision.
#pragma once

#include <optional>

#include "methods/tableau/setup/tableau.hpp"

namespace stiffrk::tableau {

/// The nodes must be distinct.
Tableau collocation(const Vector& c);

/// The name of method k = 0, 1, ..., or null past the last.
const char* method_name(int k);
/// The number of the method with this name, in any case.
std::optional<int> find_method(const char* name);
Tableau make_method(int k);
/// The pattern of all names, for messages.
inline constexpr const char* kNamePatterns =
    "gauss_S, radau_ia_S, radau_iia_S, newton_cotes_S (S = 1 to 10), lobatto_iiia_S (2 to 10), lagrange_S (2 "
    "to 4), dirk_2, dirk_3, crouzeix_alexander, iserles_norsett_a, iserles_norsett_l, cash_3, cash_4, "
    "sirk_S_Q (1 <= Q <= S <= 10), extrapolated_midpoint_K and extrapolated_trapezoid_K (K = 2 to 5)";

}  // namespace stiffrk::tableau
