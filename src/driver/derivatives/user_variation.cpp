#include "driver/derivatives/user_variation.hpp"

#include <array>
#include <utility>

#include "driver/system/bound_model.hpp"
#include "jacobian/checker.hpp"

namespace stiffrk {
namespace {

/// Differences along S take about as many calls for one column as a matrix does for so many groups.
constexpr Index kGroupsPerColumn = 3;
/// Doublings of the increments. The last reaches 3%; the further they go, the likelier f is to refuse.
constexpr int kMostWidenings = 5;
/// A front is harmless if no column delays it by more than so many lengths of the step that crosses it. For
/// that step has passed the error test, and so the change of f times its length is within the tolerances.
constexpr double kHarmlessDelay = 8;

ColumnGroups groups_for(const Config& config, const UserSystem& system) {
    const bool is_given = !config.jacobian.by_differences() && !config.is_implicit();
    if (is_given || config.jacobian.detected || config.is_matrix_free()) return {};
    ColumnGroups groups(system.problem.pencil.jacobian);
    return groups.count() <= kGroupsPerColumn * config.sensitivities.carried() ? std::move(groups)
                                                                               : ColumnGroups();
}

}  // namespace

UserVariation::UserVariation(const Config& config, UserSystem& system)
    : about(config),
      f(about, config.n, config.n,
        [&system](double t, double* y, const double* slope, double* out) {
            ++system.extra_calls;
            const UserTime time{t};
            return system.rhs(1, &time, y, slope, out, 0);
        }),
      front(about, f, config.n),
      config_(config),
      system_(system),
      n_(config.n),
      stride_(system.problem.pencil.stride()),
      has_jacobian_((config.jacobian.dense != nullptr || config.jacobian.sparse != nullptr ||
                     config.jacobian.product != nullptr) &&
                    !config.is_implicit()),
      groups_(groups_for(config, system)),
      has_matrices_(has_jacobian_ || groups_.count() > 0),
      pool_(about.count() + 6 * Index{kMostPoints + 1} + 5, stride_),
      delays_(about.count()),
      atol_shares_(about.count()),
      points_(kMostPoints + 1),
      increments_(groups_.count()),
      direction_(pool_.take()),
      slope_direction_(pool_.take()),
      terms_(pool_.take()),
      expected_(pool_.take()) {
    columns = about.count();
    is_controlled = config.sensitivities.is_controlled || config.sensitivities.has_adjoint();
    slope_after = pool_.take();
    values = pool_.take(columns);
    delays = delays_.data();
    atol_shares = atol_shares_.data();
    if (config.sensitivities.by_parameters != nullptr &&
        !(config.model && config.sensitivities.has_adjoint()))
        all_forcing_ = Buffer(size_product(std::ssize(config.sensitivities.parameters), stride_));
    for (Point& point : points_) {
        for (double** vector :
             {&point.y, &point.slope, &point.f, &point.value, &point.value_slope, &point.product})
            *vector = pool_.take();
        point.at = {0, point.y, config.is_implicit() ? point.slope : nullptr};
        point.forcing = Buffer(size_product(about.with_parameter(), stride_));
        if (!has_matrices_ || config.is_matrix_free()) continue;
        point.jacobian = config.jacobian.make_storage(config.n);
        point.multiplier.emplace(point.jacobian.view);
    }
    system.problem.variation = this;
}

void UserVariation::start(const double* y) {
    about.start(y);
    f.start();
    std::ranges::fill(increments_, Increment{});
    check_increment_ = {};
    twins_ = widenings_ = 0;
    jump.reset();
    std::fill_n(values, columns * stride_, 0.0);
    std::fill_n(delays, columns, 0.0);
    const std::vector<double>& initial = config_.sensitivities.initial;
    for (Index c = 0; c < columns; ++c) {
        atol_shares_[c] = {about[c].unit / about[c].most_scale, about[c].unit / about[c].least_scale};
        for (Index i = 0; i < n_ && !initial.empty(); ++i)
            values[c * stride_ + i] = about[c].unit * initial[c * n_ + i];
    }
    for (Index i = 0; i < n_ && config_.sensitivities.has_adjoint() && initial.empty(); ++i)
        values[i] = signed_share(i) * about.size(i);
    is_new = true;
    step_at_jump = unbroken = 0;
}

DenseOutput UserVariation::dense_of(const Piece& piece, Index column) const {
    const double* const blocks = dense.blocks + column * column_stride;
    return {piece.dense.t_old, piece.dense.h, dense.degree, dense.nodes, blocks, dense.stride};
}

void UserVariation::evaluate(const Piece& piece, double tau, double* out) const {
    for (Index c = 0; c < columns; ++c) dense_of(piece, c).evaluate(n_, tau, out + c * stride_, nullptr);
}

void UserVariation::place(int k, double tau, const double* y, const double* slope) {
    Point& point = points_[k];
    point.at.t = system_.clock.time(tau);
    std::copy_n(y, n_, point.y);
    std::copy_n(slope, n_, point.slope);
    // There the user's functions have the derivatives of the stepper's f.
    for (const Index i : config_.nonnegative) point.y[i] = system_.bounds->rests(i) ? 0 : std::abs(y[i]);
}

/// Each variable moves away from zero, which is often the edge of f's domain. It moves by the nodes times a
/// power of two, and so exactly.
int UserVariation::find_jacobian(Point& point) {
    if (!point.multiplier) return 0;
    if (has_jacobian_) {
        const int code =
            config_.jacobian.call(*system_.host, point.at.t, point.y, point.jacobian, system_.context());
        for (const Index j : config_.nonnegative)
            if (system_.bounds->rests(j))
                for_each_in_column(point.jacobian.view, j, [](Index, double& entry) { entry = 0; });
        return code;
    }
    std::fill_n(direction_, n_, 0.0);
    for (Index group = 0; group < groups_.count(); ++group) {
        groups_.for_each_column(group, [&](Index j) {
            direction_[j] = std::ldexp(point.y[j] < 0 ? -1.0 : 1.0, std::ilogb(about.size(j)));
        });
        int code = f.along(point.at, point.f, {.y = direction_}, 1, increments_[group]);
        if (code == 0 && widenings_ > 0) code = f.sharpen(point.at, point.f, {.y = direction_});
        if (code != 0) return code;
        groups_.for_each_column(group, [&](Index j) {
            const double per_move = 1 / std::exchange(direction_[j], 0);
            const double* const changes = f.found().derivative();
            for_each_in_column(point.jacobian.view, j,
                               [=](Index i, double& entry) { entry = changes[i] * per_move; });
        });
    }
    return 0;
}

int UserVariation::multiply(const Point& point, const double* v, double* out) {
    if (point.multiplier) return point.multiplier->apply(v, out, 1, stride_), 0;
    if (system_.bounds != nullptr) v = system_.bounds->without_resting(v, slope_direction_);
    return system_.host->call(config_.jacobian.product, point.at.t, point.y, v, out, system_.context());
}

/// A rough Jacobian does for Newton's iteration, but not here. It is passed over in this step if a difference
/// along an irregular direction departs from it by more than that difference can be wrong. One side may
/// hold a switch of f, so both must.
int UserVariation::check_jacobian(const Point& point) {
    // A matrix by differences has errors of its own, and only its pattern is in question.
    const double own = has_jacobian_ ? 1024 * kEpsilon : kRootEpsilon;
    for (Index i = 0; i < n_; ++i)
        direction_[i] = (point.y[i] < 0 ? -1 : 1) * irregular_share(i) * about.size(i);
    for (int side = 0; side < 2; ++side) {
        if (const int code = f.along(point.at, point.f, {.y = direction_}, 1, check_increment_))
            return std::min(code, 0);
        if (point.multiplier) {
            compare_product(point.jacobian.view, direction_, f.found(), own, expected_, terms_);
        } else {
            if (const int code = multiply(point, direction_, expected_)) return code;
            for (Index i = 0; i < n_; ++i)
                terms_[i] = std::abs(expected_[i] - f.found().derivative()[i]) - f.found().doubt(i);
        }
        uses_matrices_ = std::all_of(terms_, terms_ + n_, [](double excess) { return excess <= 0; });
        if (uses_matrices_) break;
        check_increment_.first = -check_increment_.first;
    }
    return 0;
}

/// The stepper's f is not the user's while the outflow of a resting component is balanced against its inflow.
int UserVariation::is_users_own(const Point& point, bool& is_own) {
    is_own = true;
    if (system_.bounds == nullptr || !system_.bounds->any_rests()) return 0;
    const UserTime t{point.at.t};
    ++system_.extra_calls;
    const int code = system_.user_rhs(1, &t, point.y, point.slope, expected_, 0);
    for (Index i = 0; i < n_; ++i)
        is_own = is_own && std::abs(expected_[i] - point.f[i]) <= f.noise()[i] + 1e-90;
    return code;
}

int UserVariation::find_forcing(Point& point) {
    double* const forcing = point.forcing.data();
    const Mixture* const mixture = about[0].mixture;
    if (mixture != nullptr && config_.model) {
        system_.model()->multiply_by_parameters(false, point.at.t, point.y, mixture->shares.data(), forcing);
        return 0;
    }
    if (about.with_parameter() == 0) return 0;
    if (uses_forcing_) {
        std::fill_n(all_forcing_.data(), all_forcing_.size(), 0.0);
        if (const int code =
                system_.host->call(config_.sensitivities.by_parameters, point.at.t, point.y,
                                   all_forcing_.data(), static_cast<int32_t>(stride_), system_.context()))
            return code;
        if (mixture != nullptr) std::fill_n(forcing, n_, 0.0);
        for (Index j = 0; mixture != nullptr && j < std::ssize(mixture->shares); ++j)
            for (Index i = 0; i < n_; ++i) forcing[i] += mixture->shares[j] * all_forcing_[j * stride_ + i];
        for (Index c = 0; mixture == nullptr && c < about.with_parameter(); ++c) {
            const double* const column = all_forcing_.data() + about[c].number * stride_;
            const double unit = about[c].unit;
            for (Index i = 0; i < n_; ++i) forcing[c * stride_ + i] = unit * column[i];
        }
        return 0;
    }
    std::fill_n(forcing, point.forcing.size(), 0.0);
    for (Index c = 0; c < about.with_parameter(); ++c)
        if (const int code = f.add_by_parameter(point.at, point.f, c, forcing + c * stride_)) return code;
    return 0;
}

int UserVariation::linearise(int count, const double* sizes) {
    about.set_sizes(sizes);
    jump.reset();
    f.forget_noise();
    f.set_stretch(1);
    int measured = 0;
    const auto measure = [&](int end) {
        int code = 0;
        for (; measured < end && code == 0; ++measured) {
            Point& point = points_[measured];
            code = f.evaluate(point.at, point.f);
            if (code == 0 && (measured == 0 || measured == count - 1))
                code = f.measure_noise(point.at, point.f, measured);
        }
        return code;
    };
    // The derivatives of a model need no check, and so no differences.
    knows_noise_ =
        !config_.model || !has_jacobian_ || system_.bounds != nullptr || !system_.model()->has_no_jumps();
    int code = knows_noise_ ? measure(1) : 0;
    uses_forcing_ = config_.sensitivities.by_parameters != nullptr;
    if (code == 0 && uses_forcing_) code = is_users_own(points_[0], uses_forcing_);
    if (code == 0 && !(has_jacobian_ && (uses_forcing_ || about.with_parameter() == 0)))
        code = measure(count);
    // Beside a difference along S', a matrix saves no calls. But it has less noise.
    uses_matrices_ = has_matrices_ && (!config_.is_implicit() || widenings_ > 0);
    for (int k = 0; k < count && code == 0; ++k) {
        Point& point = points_[k];
        if (uses_matrices_) code = find_jacobian(point);
        if (code == 0 && k == 0 && uses_matrices_ && !config_.model &&
            (has_jacobian_ || config_.jacobian.layout != Layout::full))
            code = check_jacobian(point);
        if (code == 0 && uses_matrices_ && point.multiplier) point.multiplier->load();
        if (code == 0) code = find_forcing(point);
    }
    return code == 0 && !uses_matrices_ ? measure(count) : code;
}

/// At the first point.
int UserVariation::measure_noise_if_unknown() {
    if (std::exchange(knows_noise_, true)) return 0;
    const Point& point = points_[0];
    const int code = f.evaluate(point.at, point.f);
    return code == 0 ? f.measure_noise(point.at, point.f, 0) : code;
}

int UserVariation::linearise_twin() {
    const Point& first = points_[0];
    Point& twin = points_[kMostPoints];
    const auto rounded = [&](double x) { return x * (1 + 8 * kEpsilon * (irregular(++twins_) - 0.5)); };
    twin.at.t = std::clamp(rounded(first.at.t), system_.clock.earliest, system_.clock.latest);
    std::copy_n(first.slope, n_, twin.slope);
    for (Index i = 0; i < n_; ++i) twin.y[i] = rounded(first.y[i]);
    f.set_stretch(1 - 0.4 * irregular(++twins_));
    int code = f.evaluate(twin.at, twin.f);
    if (code == 0 && uses_matrices_) code = find_jacobian(twin);
    if (code == 0 && uses_matrices_ && twin.multiplier) twin.multiplier->load();
    return code == 0 ? find_forcing(twin) : code;
}

// A difference is taken of each correction to S, and not of S anew. Its noise then shrinks with the
// corrections, and the iteration converges as it would with a matrix.
int UserVariation::apply(int k, Index column, const double* value, const double* slope, bool is_correction,
                         double* out) {
    const Point& point = points_[k];
    if (!uses_matrices_)
        std::fill_n(out, n_, 0.0);
    else if (const int code = multiply(point, value, out))
        return code;
    if (!uses_matrices_ || point.at.slope != nullptr) {
        for (double* vector : {point.value, point.value_slope, point.product})
            if (!is_correction) std::fill_n(vector, n_, 0.0);
        for (Index i = 0; i < n_; ++i) direction_[i] = value[i] - std::exchange(point.value[i], value[i]);
        for (Index i = 0; point.at.slope != nullptr && i < n_; ++i)
            slope_direction_[i] = slope[i] - std::exchange(point.value_slope[i], slope[i]);
        if (const int code = f.add_along(point.at, point.f, column,
                                         {0, uses_matrices_ ? nullptr : direction_, slope_direction_},
                                         about.norm(direction_), point.product))
            return code;
        for (Index i = 0; i < n_; ++i) out[i] += point.product[i];
    }
    if (column < about.with_parameter())
        for (Index i = 0; i < n_; ++i) out[i] += point.forcing[column * stride_ + i];
    return 0;
}

void UserVariation::widen() {
    if (widenings_ == kMostWidenings) return;
    ++widenings_;
    f.widen(2);
    for (Increment& increment : increments_) increment.widen(2);
}

int UserVariation::look_for_front(const Chord& chord, bool& is_unresolved) {
    const double begin = system_.clock.time(chord.tau);
    const double pace = (system_.clock.time(chord.tau + chord.h) - begin) / chord.h;
    const Operands at{begin, chord.y, config_.is_implicit() ? chord.slope : nullptr};
    const MatrixView& mass = system_.problem.pencil.mass;
    if (const int code = measure_noise_if_unknown()) return code;
    for (Index i = 0; i < n_; ++i) terms_[i] = mass.exists() ? 0 : about.tolerance(i) / chord.span;
    if (mass.exists())
        mass.for_each_entry(
            [&](Index i, Index j, double m) { terms_[i] += std::abs(m) * about.tolerance(j) / chord.span; });
    std::array<FrontFinder::Stage, kMostPoints> stages{};
    const int first = is_controlled ? 1 : 0;
    for (int k = 0; k < chord.stages; ++k) {
        const Point& point = points_[first + k];
        stages[k] = {{point.at.t, point.y, at.slope}, point.slope};
    }
    int code = front.search(at, {pace, chord.slope}, chord.h, std::span(stages).first(chord.stages), terms_);
    bool moves = false;
    for (Index c = 0; c < columns && code == 0 && !moves && front.kind() != FrontFinder::Kind::none; ++c) {
        code = front.moves(c, chord.values + c * stride_, {}, kHarmlessDelay * std::abs(chord.h), moves);
        if (moves && front.kind() == FrontFinder::Kind::jump) jump = {front.t(), front.row(), c};
    }
    is_unresolved = moves && front.kind() == FrontFinder::Kind::steep;
    return code;
}

}  // namespace stiffrk
