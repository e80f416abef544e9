// A function that is given by its values at knots.
#pragma once

#include <array>
#include <vector>

#include "base/storage.hpp"

namespace stiffrk::model {

/// Interval k lies between knots k - 1 and k, and holds the first of them. So there is one more than there
/// are knots. In each, the function is value + slope (x - origin).
struct Table {
    enum Column : uint8_t { origin, value, slope };

    /// There is at least one knot, and they do not fall.
    Table(std::vector<double> rising, const std::vector<double>& values) : knots(std::move(rising)) {
        for (size_t k = 0; k <= knots.size(); ++k) {
            const size_t left = std::max<size_t>(k, 1) - 1;
            const size_t right = std::min(k, knots.size() - 1);
            const double width = knots[right] - knots[left];
            const double rise = values[right] - values[left];
            columns[origin].push_back(knots[left]);
            columns[value].push_back(values[left]);
            columns[slope].push_back(width > 0 ? rise / width : 0);
            has_jump = has_jump || (width == 0 && rise != 0);
        }
    }

    double interval(double x) const {
        return std::isnan(x) ? x : static_cast<double>(std::ranges::upper_bound(knots, x) - knots.begin());
    }
    /// NaN if k is the number of no interval.
    static double entry(const std::vector<double>& column, double k) {
        return k >= 0 && k < static_cast<double>(column.size()) ? column[static_cast<size_t>(k)] : NAN;
    }

    std::vector<double> knots;
    std::array<std::vector<double>, 3> columns;
    bool has_jump = false;
};

}  // namespace stiffrk::model
