#include "driver/adjoint/transposed_system.hpp"

#include "driver/system/bound_model.hpp"
#include "linear/select.hpp"
#include "methods/radau/method.hpp"

namespace stiffrk {
namespace {

void check(int code, double t) {
    if (code != 0) refuse(STIFFRK_STOPPED, "at t = %.16g, a callback returned %d to the adjoint", t, code);
}

}  // namespace

TransposedSystem::TransposedSystem(const Config& config, UserSystem& system)
    : config_(config), system_(system) {
    const Index n = config.n;
    const Index count = std::ssize(config.sensitivities.parameters);
    if (!config.model) given_ = config.jacobian.make_storage(n);
    by_parameters_ = Buffer(config.model ? count : size_product(count, n));
    pattern_ = config.model
                   ? system.model()->jacobian_pattern()
                   : SparseMatrix::collect(n, [&](const auto& add) { given_.view.for_each_place(add); });
    transposed_ = SparseMatrix::collect(n, [&](const auto& add) {
        Index e = 0;
        pattern_.view().for_each_place([&](Index i, Index j) { add(j, i, e++); });
    });
    const Bandwidths band = band_of(transposed_.view());
    const Layout layout = config.jacobian.layout;
    jacobian_ = layout == Layout::sparse ? OwnedMatrix::sparse(transposed_)
                : layout == Layout::band ? OwnedMatrix::band(n, band.lower, band.upper)
                                         : OwnedMatrix::full(n);
    places_.resize(entry_count());
    for (Index j = 0; j < n; ++j)
        for (Index k = transposed_.starts[j]; k < transposed_.starts[j + 1]; ++k)
            places_[static_cast<Index>(transposed_.values[k])] =
                jacobian_.view.column(j) + (layout == Layout::sparse ? k : transposed_.rows[k]) -
                jacobian_.storage.data();
    pencil_.jacobian = jacobian_.view;
    if (config.mass.exists()) {
        transposed_mass_ = config.mass.transposed();
        pencil_.mass = transposed_mass_.view();
    }
    if (config.mass.exists() && layout != Layout::sparse) {
        mass_ = OwnedMatrix::enclosing(n, band_of(pencil_.mass));
        pencil_.mass.for_each_entry([&](Index i, Index j, double m) { mass_.view.column(j)[i] = m; });
        pencil_.mass = mass_.view;
    }
    units_ = Buffer(stride());
    ones_ = Buffer(stride());
    std::fill_n(ones_.data(), n, 1.0);
    const LinearLibrary library = config.linear.library;
    linear_ = make_linear_solver(
        pencil_, {.reals = 1,
                  .pairs = kMostStages / 2,
                  .threads = config.threads,
                  .units = {units_.data(), ones_.data(), units_.data()},
                  .choice = {library == LinearLibrary::gmres ? LinearLibrary::automatic : library},
                  .control = &control_,
                  .weights = ones_.data()});
    linear_->reset();
}

void TransposedSystem::find_entries(double t, const double* y, double* entries) {
    if (config_.model) {
        std::copy_n(system_.model()->jacobian_entries(t, y), entry_count(), entries);
        return;
    }
    check(config_.jacobian.call(*system_.host, t, y, given_, system_.context()), t);
    given_.view.for_each_entry([&](Index, Index, double value) { *entries++ = value; });
}

void TransposedSystem::add_parameter_product(double t, const double* y, const double* v, double* sums) {
    const Index n = config_.n;
    const Index count = std::ssize(config_.sensitivities.parameters);
    double* const room = by_parameters_.data();
    if (config_.sensitivities.varied() == 0) return;
    if (config_.model) {
        system_.model()->multiply_by_parameters(true, t, y, v, room);
        for (Index j = 0; j < count; ++j) sums[j] += room[j];
        return;
    }
    std::fill_n(room, count * n, 0.0);
    check(system_.host->call(config_.sensitivities.by_parameters, t, y, room, static_cast<int32_t>(n),
                             system_.context()),
          t);
    for (Index j = 0; j < count; ++j) sums[j] += std::transform_reduce(v, v + n, room + j * n, 0.0);
}

bool TransposedSystem::factor(const double* entries, const double* sizes, const Shifts& shifts) {
    for (Index e = 0; e < entry_count(); ++e) jacobian_.storage[places_[e]] = entries[e];
    for (Index i = 0; i < config_.n; ++i) units_[i] = 1 / sizes[i];
    linear_->jacobian_changed();
    return linear_->factor(shifts) == Factored::ok;
}

void TransposedSystem::add_mass_product(const double* v, double* sums) const {
    if (config_.mass.exists())
        config_.mass.view().for_each_entry([&](Index i, Index j, double m) { sums[j] += m * v[i]; });
    else
        for (Index i = 0; i < config_.n; ++i) sums[i] += v[i];
}

}  // namespace stiffrk
