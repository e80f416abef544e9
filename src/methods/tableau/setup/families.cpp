// [HW] is Hairer and Wanner, Solving Ordinary Differential Equations II. [HS] is van der Houwen and Sommeijer
// (1990), on diagonally iterated Runge-Kutta methods.
#include "methods/tableau/setup/families.hpp"

#include <array>
#include <string_view>
#include <utility>

#include "base/names.hpp"

namespace stiffrk::tableau {
namespace {

Extended ratio(Extended numerator, Extended denominator) { return numerator / denominator; }

/// The polynomial that is 1 at node j and 0 at the others.
Vector lagrange_basis(const Vector& c, int j) {
    Vector basis{1};
    for (int k = 0; k < length(c); ++k)
        if (k != j) basis = convolution(basis, {-c[k] / (c[j] - c[k]), 1 / (c[j] - c[k])});
    return basis;
}

/// P_n(2 x - 1) = sum_k (-1)^(n - k) binom(n, k) binom(n + k, k) x^k
Vector legendre(int n) {
    Vector p{n % 2 == 0 ? 1.0 : -1.0};
    for (int k = 1; k <= n; ++k) p.push_back(-p.back() * ((n - k + 1) * (n + k)) / (k * k));
    return p;
}

/// L_n(x) = sum_k binom(n, k) (-x)^k / k!
Vector laguerre(int n) {
    Vector p{1};
    for (int k = 1; k <= n; ++k) p.push_back(-p.back() * (n - k + 1) / (k * k));
    return p;
}

/// The zeros of P_s + sign P_(s - lag), with those at 0 and 1 exact.
Vector quadrature_nodes(int s, double sign, int lag) {
    const Vector p = plus(legendre(s), sign, legendre(s - lag));
    Vector c = sign_changes(p, 1e-6, 1 - 1e-6);
    if (value_at(p, 0).high == 0) c.insert(c.begin(), 0);
    if (value_at(p, 1).high == 0) c.push_back(1);
    return c;
}

Tableau gauss(int s, int /*unused*/) { return collocation(quadrature_nodes(s, 0, 0)); }
Tableau radau_iia(int s, int /*unused*/) { return collocation(quadrature_nodes(s, -1, 1)); }
Tableau lobatto_iiia(int s, int /*unused*/) { return collocation(quadrature_nodes(s, -1, 2)); }

/// D(s) gives A_ij = b_j (1 - K_ji / b_i), where K is the collocation matrix of the nodes.
Tableau radau_ia(int s, int /*unused*/) {
    Tableau t = collocation(quadrature_nodes(s, 1, 1));
    const Matrix k = t.a;
    for (int i = 0; i < s; ++i)
        for (int j = 0; j < s; ++j) t.a[i][j] = t.b[j] * (1 - k[j][i] / t.b[i]);
    return t;
}

Tableau newton_cotes(int k, int /*unused*/) {
    Vector c;
    for (int i = 0; i <= k; ++i) c.push_back(ratio(i, k));
    return collocation(c);
}

/// [HS, (4.4), (4.9), (4.13)]
Tableau lagrange(int k, int /*unused*/) {
    if (k == 2) return collocation({0, 0.75, 1});
    if (k == 3) return collocation({0, ratio(7, 12), ratio(5, 6), 1});
    return collocation({0, ratio(1, 6), ratio(7, 12), ratio(11, 12), 1});
}

/// From the rows of A up to the diagonal. Without weights, they are the last row.
Tableau triangular(Matrix rows, Vector b = {}) {
    for (Vector& row : rows) row.resize(rows.size());
    if (b.empty()) b = rows.back();
    return from_coefficients(std::move(rows), std::move(b));
}

Tableau dirk(int s, int /*unused*/) {
    if (s == 2) return triangular({{0.25}, {0.5, 0.25}}, {0.5, 0.5});
    // Of the three zeros, only the middle one gives A-stability.
    const Extended g = sign_changes({ratio(-1, 6), 1.5, -3, 1}, 0.3, 0.5)[0];
    return triangular(
        {{g}, {(1 - g) / 2, g}, {value_at({-1, 16, -6}, g) / 4, value_at({5, -20, 6}, g) / 4, g}});
}

/// [HS, (5.6)], with x = (2 / sqrt 3) cos(pi / 18), the largest zero of 3 x^3 - 3 x - 1.
Tableau crouzeix_alexander(int /*unused*/, int /*unused*/) {
    const Extended x = sign_changes({-1, -3, 0, 3}, 1, 2)[0];
    const Extended g = (1 + x) / 2;
    const Extended outer = 1 / (6 * x * x);
    return triangular({{g}, {-x / 2, g}, {1 + x, -1 - 2 * x, g}}, {outer, 1 - 2 * outer, outer});
}

/// [HS, (5.7)]
Tableau iserles_norsett_a(int /*unused*/, int /*unused*/) {
    const Extended sixth = ratio(1, 6);
    return triangular({{0.5}, {0, 1}, {1.5, -1.5, 0.5}, {-3, 2, 0, 1}}, {2 * sixth, sixth, 2 * sixth, sixth});
}

/// [HS, (5.8)]
Tableau iserles_norsett_l(int /*unused*/, int /*unused*/) {
    const Extended third = ratio(1, 3);
    return triangular({{0.5}, {0, 2 * third}, {-2.5, 2.5, 0.5}, {-5 * third, 4 * third, 0, 2 * third}},
                      {-1, 1.5, -1, 1.5});
}

/// The pairs of Cash (1979). That of order 4 solves the order conditions for gamma = 0.4358665215, c_2 = -0.7
/// and c_3 = 0.8; it is within 4e-12 of the printed numbers.
Tableau cash(int order, int /*unused*/) {
    if (order == 3) {
        Tableau t = dirk(3, 0);
        const Extended second = (0.5 - t.c[0]) / (t.c[1] - t.c[0]);
        t.embedded = {1 - second, second, 0};
        return t;
    }
    const Extended g = ratio(4358665215, 1e10);
    Tableau t = triangular({{g},
                            {ratio(-7, 10) - g, g},
                            {1.0854333067868906810, -0.72129982828689068099, g},
                            {0.41634950154750471661, 0.19098400418338150411, -0.11864326541731361934, g},
                            {0.89686965294366143546, 0.018272527273414767143, -0.084590031070496726057,
                             -0.26641867064657947655, g}});
    t.c.back() = 1;
    t.embedded = {0.77669193290979641004, 0.029747279148378382729, -0.026744023907500328250,
                  0.22030481184932553548, 0};
    return t;
}

/// Collocation at gamma times the zeros of L_s, with gamma such that c_q = 1 [HW, IV.8]. Burrage's estimate
/// adds a stage at c = 0 that keeps C(s) and has gamma on the diagonal, and integrates over all s + 1 nodes.
Tableau sirk(int s, int q) {
    Vector c = sign_changes(laguerre(s), 0, 4 * s);
    const Extended gamma = 1 / c[q - 1];
    c = plus(Vector(s), gamma, c);
    c[q - 1] = 1;
    Tableau t = collocation(c);
    Vector extra(s + 1, gamma);
    for (int j = 0; j < s; ++j) {
        extra[j] = -gamma * lagrange_basis(c, j)[0];
        t.a[j].push_back(0);
    }
    t.a.push_back(extra);
    t.b.push_back(0);
    t.c.push_back(0);
    t.embedded = collocation(t.c).b;
    return t;
}

/// The weight of T_j1 in the value at h = 0 of the polynomial in h^2 through T_first,1 .. T_last,1.
Extended extrapolation_weight(int j, int first, int last) {
    Extended weight = j < first ? 0 : 1;
    for (int i = first; i <= last; ++i)
        if (i != j) weight = weight * ratio(j * j, j * j - i * i);
    return weight;
}

/// T_kk of [HW, IV.9] is a diagonally implicit method with one stage for each substep, and T_k,k-1 is
/// embedded in it. The counts of substeps are 2, 4, 6, ...: with mixed parity, |R(infinity)| would exceed 1.
Tableau extrapolation(int k, bool trapezoid) {
    int stage = trapezoid ? 1 : 0;
    const int s = stage + k * (k + 1);
    Matrix a = zeros(s, s);
    Vector b(s);
    Vector embedded(s);
    for (int j = 1; j <= k; ++j) {
        const Extended half = ratio(1, 4 * j);
        Vector reached(s);
        for (int substep = 0; substep < 2 * j; ++substep, ++stage) {
            if (trapezoid) reached[substep == 0 ? 0 : stage - 1] += half;
            reached[stage] = half;
            a[stage] = reached;
            if (!trapezoid) reached[stage] += half;
        }
        b = plus(b, extrapolation_weight(j, 1, k), reached);
        embedded = plus(embedded, extrapolation_weight(j, 2, k), reached);
    }
    Tableau t = from_coefficients(a, b);
    t.embedded = embedded;
    return t;
}

Tableau extrapolated_midpoint(int k, int /*unused*/) { return extrapolation(k, false); }
Tableau extrapolated_trapezoid(int k, int /*unused*/) { return extrapolation(k, true); }

/// D for the implicit stages of the twelve correctors [HS, (4.3) to (4.14)]. That of lobatto_iiia_4 is not
/// the printed one, which fails to give the paper's results; it makes I - D^-1 A nilpotent.
Vector iteration_diagonal(std::string_view name) {
    const Extended root2 = square_root(2);
    const Extended root3 = square_root(3);
    const Extended root6 = square_root(6);
    if (name == "newton_cotes_2") return {1 / (3 + root3), 1 / (6 - 2 * root3)};
    if (name == "lagrange_2") return {0.75 / (root2 + 1), 1 / (6 * (root2 - 1))};
    if (name == "gauss_2") return {ratio(1, 6), 0.5};
    if (name == "radau_iia_2") return {(20 - 5 * root6) / 30, (12 + 3 * root6) / 30};
    if (name == "newton_cotes_3") return {0.12282623, 0.22656820, 0.32504435};
    if (name == "lobatto_iiia_4") return {0.28649716890001796, 0.11262822733454299, 0.25825644616506104};
    if (name == "lagrange_3") return {0.21051645, 0.28849216, 0.33912361};
    if (name == "radau_iia_3") return {0.32039049, 0.13997017, 0.37167618};
    if (name == "newton_cotes_4") return {0.09220187, 0.16837302, 0.24013828, 0.30942512};
    if (name == "lobatto_iiia_5") return {0.29809917, 0.18143990, 0.06466021, 0.16221872};
    if (name == "lagrange_4") return {0.13380299, 0.11358038, 0.22689850, 0.25010131};
    if (name == "radau_iia_4") return {0.32049937, 0.08915379, 0.18173957, 0.23336280};
    return {};
}

struct Method {
    std::array<char, 28> name{};
    Tableau (*make)(int, int) = nullptr;
    int first = 0;  ///< the numbers in the name
    int second = 0;
};

struct Catalogue {
    std::array<Method, 122> methods{};
    int count = 0;

    constexpr void add(std::string_view stem, Tableau (*make)(int, int), int first = 0, int second = 0) {
        Method& method = methods.at(count++) = {{}, make, first, second};
        int end = 0;
        for (const char letter : stem) method.name.at(end++) = letter;
        for (const int number : {first, second}) {
            if (number == 0) continue;
            method.name.at(end++) = '_';
            if (number >= 10) method.name.at(end++) = static_cast<char>('0' + number / 10);
            method.name.at(end++) = static_cast<char>('0' + number % 10);
        }
    }
    constexpr void add_family(std::string_view stem, Tableau (*make)(int, int), int least, int most) {
        for (int number = least; number <= most; ++number) add(stem, make, number);
    }
};

constexpr Catalogue kCatalogue = [] {
    Catalogue all;
    all.add_family("gauss", gauss, 1, 10);
    all.add_family("radau_ia", radau_ia, 1, 10);
    all.add_family("radau_iia", radau_iia, 1, 10);
    all.add_family("lobatto_iiia", lobatto_iiia, 2, 10);
    all.add_family("newton_cotes", newton_cotes, 1, 10);
    all.add_family("lagrange", lagrange, 2, 4);
    all.add_family("dirk", dirk, 2, 3);
    all.add("crouzeix_alexander", crouzeix_alexander);
    all.add("iserles_norsett_a", iserles_norsett_a);
    all.add("iserles_norsett_l", iserles_norsett_l);
    all.add_family("cash", cash, 3, 4);
    for (int s = 1; s <= 10; ++s)
        for (int q = 1; q <= s; ++q) all.add("sirk", sirk, s, q);
    all.add_family("extrapolated_midpoint", extrapolated_midpoint, 2, 5);
    all.add_family("extrapolated_trapezoid", extrapolated_trapezoid, 2, 5);
    return all;
}();

}  // namespace

// A_ij and b_j are the integrals of the j-th Lagrange polynomial up to c_i and up to 1.
Tableau collocation(const Vector& c) {
    const int s = length(c);
    Tableau t{zeros(s, s), Vector(s), c};
    for (int j = 0; j < s; ++j) {
        Vector integral = convolution(lagrange_basis(c, j), {0, 1});
        for (int k = 1; k <= s; ++k) integral[k] = integral[k] / k;
        for (int i = 0; i < s; ++i) t.a[i][j] = value_at(integral, c[i]);
        t.b[j] = value_at(integral, 1);
    }
    return t;
}

const char* method_name(int k) {
    return k >= 0 && k < kCatalogue.count ? kCatalogue.methods[k].name.data() : nullptr;
}

std::optional<int> find_method(const char* name) {
    for (int k = 0; k < kCatalogue.count; ++k)
        if (is_name(name, method_name(k))) return k;
    return std::nullopt;
}

Tableau make_method(int k) {
    const Method& method = kCatalogue.methods[k];
    Tableau t = method.make(method.first, method.second);
    t.diagonal = iteration_diagonal(method.name.data());
    if (!t.diagonal.empty() && length(t.diagonal) < t.stages()) t.diagonal.insert(t.diagonal.begin(), 0);
    return t;
}

}  // namespace stiffrk::tableau
