// Runs the members of a group through the public API.
#pragma once

#include <string>

#include "judge.hpp"

namespace stiffrk::campaign {

/// Members of one family and one size, with their references.
struct Group {
    const Family& family;
    int n;
    std::vector<Member> members{};
    std::vector<Path> references{};
};

enum class Variant : uint8_t {
    plain,
    costly,      ///< f is declared to take a millisecond
    autonomous,  ///< f is declared not to depend on t; members whose f does are left out
    gmres,
    matrix_free,   ///< and without a preconditioner
    varying_mass,  ///< each equation is multiplied by a function of t and y
    implicit,      ///< and written as F = 0
};

struct Setup {
    const char* method;
    bool lanes;
    bool bounded;  ///< h is at most Family::max_step
    bool exact;    ///< J is, and else comes from differences
    double rtol;
    Variant variant;
};

struct Verdict {
    std::string failure;  ///< empty if the run reported success
    double distance = 0;  ///< the largest of Judge's, at the outputs and, alone, at each step
    double where = 0;
    int64_t calls = 0;  ///< of f
};

/// One for each member that was run.
std::vector<Verdict> try_group(const Group& group, const Setup& setup);

}  // namespace stiffrk::campaign
