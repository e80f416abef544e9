#include "radau/waiver.hpp"

namespace stiffrk {

Waiver::Waiver(const Problem& problem, const Settings& settings)
    : pencil_(problem.pencil),
      settings_(settings),
      products_(problem.algebraic ? pencil_.size() : 0),
      tolerances_(products_.size()),
      is_higher_(products_.size()),
      is_constrained_(products_.size()) {}

void Waiver::find_constrained_rows() {
    is_higher_.assign(is_higher_.size(), false);
    is_constrained_.assign(is_constrained_.size(), false);
    for (const auto variables : {settings_.index2, settings_.index3})
        for (const Index j : variables) is_higher_[j] = true;
    pencil_.jacobian.for_each_entry([&](Index i, Index j, double value) {
        if (value != 0 && is_higher_[j]) is_constrained_[i] = true;
    });
}

double Waiver::differential_square(const double* error, const double* projected, const double* weights) {
    if (projected != nullptr) find_constrained_rows();
    std::ranges::fill(products_, 0);
    std::ranges::fill(tolerances_, 0);
    pencil_.mass.for_each_entry([&](Index i, Index j, double m) {
        if (m == 0) return;
        products_[i] += m * (projected != nullptr && is_constrained_[i] ? projected : error)[j];
        tolerances_[i] += std::abs(m) / weights[j];
    });
    double sum = 0;
    for (size_t i = 0; i < products_.size(); ++i) {
        const double share = tolerances_[i] > 0 ? products_[i] / tolerances_[i] : 0;
        sum += share * share;
    }
    return sum / static_cast<double>(products_.size());
}

}  // namespace stiffrk
