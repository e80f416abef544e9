#include "methods/radau/auto/noise_floor.hpp"

namespace stiffrk {
namespace {

void find_constrained_rows(const Work& work, DifferentialPart& w) {
    w.is_higher.assign(w.is_higher.size(), false);
    w.is_constrained.assign(w.is_constrained.size(), false);
    for (const auto variables : {work.settings.index2, work.settings.index3})
        for (const Index j : variables) w.is_higher[j] = true;
    work.problem.pencil.jacobian.for_each_entry([&](Index i, Index j, double value) {
        if (value != 0 && w.is_higher[j]) w.is_constrained[i] = true;
    });
}

}  // namespace

double differential_square(const Work& work, DifferentialPart& w, const double* error,
                           const double* projected) {
    if (projected != nullptr) find_constrained_rows(work, w);
    std::ranges::fill(w.products, 0);
    std::ranges::fill(w.tolerances, 0);
    work.problem.pencil.mass.for_each_entry([&](Index i, Index j, double m) {
        if (m == 0) return;
        w.products[i] += m * (projected != nullptr && w.is_constrained[i] ? projected : error)[j];
        w.tolerances[i] += std::abs(m) / work.weights[j];
    });
    double sum = 0;
    for (size_t i = 0; i < w.products.size(); ++i) {
        const double share = w.tolerances[i] > 0 ? w.products[i] / w.tolerances[i] : 0;
        sum += share * share;
    }
    return sum / static_cast<double>(w.products.size());
}

}  // namespace stiffrk
