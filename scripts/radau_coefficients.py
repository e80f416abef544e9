"""Prints src/methods/radau/coefficients.hpp, computed with 60 digits.

    python scripts/radau_coefficients.py | clang-format > src/methods/radau/coefficients.hpp

The definitions are in src/methods/radau/method.hpp. Needs mpmath.
"""

from collections.abc import Iterable, Sequence

import mpmath as mp

mp.mp.dps = 60
STAGE_COUNTS = (1, 3, 5, 7)


def radau_nodes(s: int) -> list[mp.mpf]:
    """The zeros of P_s - P_(s-1), for the Legendre polynomials shifted to [0, 1]."""

    def legendre(n: int) -> list[mp.mpf]:
        return [(-1) ** (n + k) * mp.binomial(n, k) * mp.binomial(n + k, k) for k in range(s + 1)]

    difference = [a - b for a, b in zip(legendre(s), legendre(s - 1), strict=True)]
    return sorted(mp.re(root) for root in mp.polyroots(difference[::-1], maxsteps=500, extraprec=500))


def transformation(a_inverse: mp.matrix) -> tuple[list[mp.mpf], mp.matrix]:
    """The eigenvalues as g, a1, b1, a2, b2, ..., and the T that turns A^-1 into their blocks."""
    s = a_inverse.rows
    if s == 1:
        return [a_inverse[0, 0]], mp.matrix([[1]])
    values, vectors = mp.eig(a_inverse)
    eigenvalues, columns = [], []
    real = min(range(s), key=lambda k: abs(mp.im(values[k])))
    upper = [k for k in range(s) if k != real and mp.im(values[k]) > 0]
    for k in [real, *sorted(upper, key=lambda k: -mp.im(values[k]))]:
        v = vectors[:, k] / vectors[s - 1, k]
        if k == real:
            eigenvalues.append(mp.re(values[k]))
            columns.append([mp.re(x) / mp.norm(v) for x in v])
        else:
            eigenvalues += [mp.re(values[k]), mp.im(values[k])]
            columns += [[mp.re(x) for x in v], [-mp.im(x) for x in v]]
    return eigenvalues, mp.matrix(columns).T


def divided_differences(c: Sequence[mp.mpf]) -> mp.matrix:
    """Row k - 1 takes the stage increments to the difference of order k over 1, c_(s-1), ..., c_1, 0."""
    s = len(c)
    nodes = [*reversed(c), 0]
    rows = mp.zeros(s)
    for k in range(1, s + 1):
        for j in range(min(k + 1, s)):
            rows[k - 1, s - 1 - j] = 1 / mp.fprod(nodes[j] - nodes[m] for m in range(k + 1) if m != j)
    return rows


def braces(numbers: Iterable[mp.mpf]) -> str:
    return "{" + ", ".join(repr(float(mp.chop(x, 1e-50))) for x in numbers) + "}"


def matrix_braces(m: mp.matrix) -> str:
    return "{{" + ", ".join(braces(row) for row in m.tolist()) + "}}"


def method(s: int) -> str:
    c = radau_nodes(s)
    # The collocation polynomial is sum_k p_k x^k, k = 1..s, with p = to_powers z.
    to_powers = mp.matrix([[x**k for k in range(1, s + 1)] for x in c]) ** -1

    def value(x: mp.mpf) -> mp.matrix:
        return mp.matrix([[x**k for k in range(1, s + 1)]]) * to_powers

    def slope(x: mp.mpf) -> mp.matrix:
        return mp.matrix([[k * x ** (k - 1) for k in range(1, s + 1)]]) * to_powers

    def node_polynomial(x: mp.mpf) -> mp.mpf:
        return mp.fprod(x - node for node in c)

    eigenvalues, t = transformation(mp.matrix([slope(x).tolist()[0] for x in c]))
    probe = max((mp.mpf(k) / 100 for k in range(1, 100)), key=lambda x: abs(x * node_polynomial(x)))
    fields = {
        "stages": str(s),
        "c": braces(c),
        "nodes": braces(reversed(c)),
        "eigenvalues": braces(eigenvalues),
        "t": matrix_braces(t),
        "t_inverse": matrix_braces(t**-1),
        "dense": matrix_braces(divided_differences(c) * t),
        "start_slope": braces(slope(mp.mpf(0)) * t),
        "end_slope": braces(slope(mp.mpf(1)) * t),
        "probe": repr(float(probe)),
        "probe_value": braces(value(probe) * t),
        "probe_slope": braces(slope(probe) * t),
    }
    return "{" + ", ".join(f".{name} = {text}" for name, text in fields.items()) + "}"


def main() -> None:
    print("// Written by scripts/radau_coefficients.py.")
    print('#pragma once\n\n#include "methods/radau/method.hpp"\n\nnamespace stiffrk {\n')
    print(f"inline constexpr std::array<RadauMethod, {len(STAGE_COUNTS)}> kRadauMethods{{{{")
    print(",\n".join(method(s) for s in STAGE_COUNTS) + ",\n}};\n")
    print("constexpr const RadauMethod& radau_method(int stages) { return kRadauMethods[stages / 2]; }\n")
    print("}  // namespace stiffrk")


if __name__ == "__main__":
    main()
