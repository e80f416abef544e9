#include "driver/derivatives/columns.hpp"

namespace stiffrk {
namespace {

/// Keeps the column of a tiny parameter within the range of single precision, whichever its scale is.
constexpr double kLeastUnit = 1e-21;
/// While nothing responds to a parameter, it moves by up to this. More could change its integer part.
constexpr double kBlindMove = 0.25;
/// Whatever its scale, a parameter moves by the first share of itself, and may widen to the second.
constexpr double kLeastShare = 0x1p-32;
constexpr double kAmpleShare = 0x1p-24;

}  // namespace

Increment Column::first_increment() const {
    const double size = std::abs(*parameter);
    const double usual = std::max(kUsualIncrement * most_scale, kLeastShare * size);
    const bool may_be_zero = !has_scale && size < usual;
    const double widest = std::max(usual, kAmpleShare * size);
    return {.first = std::max(kUsualIncrement * least_scale, kLeastShare * size),
            .usual = usual,
            .blind = may_be_zero ? kBlindMove : widest,
            .widest = may_be_zero ? INFINITY : widest,
            .behind = size > 0 && !has_scale ? size : INFINITY,
            .origin = size,
            .may_be_offset = size < usual};
}

MovedParameter::MovedParameter(const Column& column, double by)
    : column_(column), value_(column.parameter != nullptr ? *column.parameter : 0) {
    if (column.parameter != nullptr) *column.parameter += by;
    const Mixture* const mixture = column.mixture;
    for (size_t j = 0; mixture != nullptr && j < mixture->shares.size(); ++j)
        mixture->parameters[j] += by * mixture->shares[j];
}

MovedParameter::~MovedParameter() {
    if (column_.parameter != nullptr) *column_.parameter = value_;
    if (column_.mixture != nullptr)
        std::ranges::copy(column_.mixture->values, column_.mixture->parameters.begin());
}

ColumnTable::ColumnTable(const Config& config)
    : config_(config),
      columns_(config.sensitivities.carried()),
      with_parameter_(std::min(count(), config.sensitivities.varied())),
      sizes_(config.n),
      weights_(config.n) {}

void ColumnTable::start(const double* y) {
    const SensitivityConfig& wanted = config_.sensitivities;
    for (Index i = 0; i < config_.n; ++i) weights_[i] = std::abs(y[i]);
    set_sizes(weights_.data());
    if (wanted.has_adjoint()) return start_probe();
    for (Index c = 0; c < count(); ++c) {
        Column& column = columns_[c] = {};
        double scale = 0;
        if (c < with_parameter_) {
            column.number = wanted.number(c);
            column.parameter = &wanted.parameters[column.number];
            column.has_scale = !wanted.scales.empty() && wanted.scales[column.number] > 0;
            scale = column.has_scale ? wanted.scales[column.number] : std::abs(*column.parameter);
        }
        if (scale < 1e-200) {
            // Without a size of its own, a column is made as large as y somewhere.
            const double size = wanted.initial.empty() ? 0 : norm(wanted.initial.data() + c * config_.n);
            column.unit = column.least_scale = column.most_scale = size > 0 ? 1 / size : 1;
            continue;
        }
        column.unit = std::max(scale, kLeastUnit);
        column.least_scale = scale;
        column.most_scale = column.has_scale ? scale : std::max(scale, 1.0);
    }
}

/// Each parameter moves by about its scale. The shares are irregular, so that no two effects cancel.
void ColumnTable::start_probe() {
    const SensitivityConfig& wanted = config_.sensitivities;
    mixture_.parameters = wanted.parameters;
    mixture_.values.assign(wanted.parameters.begin(), wanted.parameters.end());
    mixture_.shares.assign(wanted.parameters.size(), 0.0);
    for (Index k = 0; k < wanted.varied(); ++k) {
        const Index j = wanted.number(k);
        const double scale = !wanted.scales.empty() && wanted.scales[j] > 0 ? wanted.scales[j]
                                                                            : std::abs(wanted.parameters[j]);
        mixture_.shares[j] = signed_share(config_.n + j) * (scale > 0 ? scale : 1);
    }
    columns_[0] = {.has_scale = true};
    if (with_parameter_ > 0)
        columns_[0] = {.parameter = &mixture_.place, .mixture = &mixture_, .has_scale = true};
}

void ColumnTable::set_sizes(const double* largest) {
    const Tolerances tolerances = config_.tolerances();
    const double overall = *std::max_element(largest, largest + config_.n);
    for (Index i = 0; i < config_.n; ++i) {
        const double size = largest[i] + tolerances.atol(i) / std::max(tolerances.rtol(i), 1e-6);
        sizes_[i] = size > 1e-290 ? size : overall > 1e-290 ? overall : 1;
        weights_[i] = 1 / sizes_[i];
    }
    // These enter linearly. Their noise would shorten the differences, and so feed itself.
    for (const auto* variables : {&config_.index2, &config_.index3})
        for (const Index i : *variables) weights_[i] *= kUsualIncrement;
}

double ColumnTable::norm(const double* direction) const {
    double largest = 0;
    for (Index i = 0; i < config_.n; ++i) largest = std::max(largest, std::abs(direction[i]) * weights_[i]);
    return largest;
}

}  // namespace stiffrk
