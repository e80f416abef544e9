#include "workspace.hpp"

#include <algorithm>
#include <cstdlib>
#include <numeric>
#include <utility>

#include "base/parallel.hpp"
#include "base/refusal.hpp"
#include "methods/radau/stepper.hpp"
#include "methods/rosenbrock/stepper.hpp"
#include "methods/sdirk/stepper.hpp"

namespace stiffrk::legacy {
namespace {

int requested_threads() {
    constexpr long kMostThreads = 64;
    const char* text = std::getenv("STIFFRK_THREADS");
    return text == nullptr ? 1
                           : static_cast<int>(std::clamp(std::strtol(text, nullptr, 10), 1L, kMostThreads));
}

MatrixView view(double* a, Index rows, Index columns, const Band& band) {
    return band.full ? MatrixView::full(a, rows, columns, band.ld)
                     : MatrixView::band(a, rows, band.lower, band.upper);
}

}  // namespace

Workspace::Workspace(const Call& call)
    : shape(call.shape), n_(shape.n, shape.has_long_integers), tolerances_(2 * shape.n) {
    problem_.system = this;
    problem_.differences = shape.differences;
    problem_.hessenberg = shape.hessenberg;
    problem_.linear.library = shape.library;
    problem_.threads = requested_threads();
    if (shape.m1 > 0) problem_.pencil.couplings.resize(static_cast<size_t>(shape.m1 / shape.m2));
    point_at(call);

    if (shape.code == Code::sdirk4) {
        stepper = make_sdirk4(problem_, settings_);
    } else if (shape.code == Code::rodas) {
        stepper = make_rodas(problem_, settings_);
    } else {
        stepper = shape.code != Code::radau
                      ? make_radau5(problem_, settings_)
                      : make_radau(problem_, settings_, shape.least_stages, shape.most_stages);
    }
    if (has_old_list(shape.code)) y_copy = Buffer::uninitialised(shape.n);
    if (shape.differences) differences_.emplace(problem_.pencil);
    if (shape.higher_index) {
        variables_.resize(static_cast<size_t>(shape.n));
        std::iota(variables_.begin(), variables_.end(), 0);
    }
}

void Workspace::point_at(const Call& call) {
    const Index rest = shape.n - shape.m1;
    Pencil& pencil = problem_.pencil;
    cont = call.cont;
    dfy_ = call.dfy;
    am_ = call.am;
    double* columns = dfy_;
    for (MatrixView& block : pencil.couplings) {
        block = view(columns, rest, shape.m2, shape.jacobian);
        columns += shape.m2 * shape.jacobian.ld;
    }
    pencil.jacobian = view(columns, rest, rest, shape.jacobian);
    if (shape.mass.ld > 0) pencil.mass = view(am_, rest, rest, shape.mass);
}

void Workspace::attach(const Arguments& arguments, const Call& call, Host& caller) {
    arguments_ = &arguments;
    host = &caller;
    gather_team(caller, problem_.threads);
    fortran_ = {reinterpret_cast<decltype(fortran_.fcn)>(arguments.fcn), n_.address(), arguments.rpar,
                arguments.ipar.address()};
    point_at(call);
    settings_ = call.settings;
    has_time_derivative = shape.code == Code::rodas && !settings_.is_autonomous && *arguments.idfx != 0;
    const std::span<const Index> variables = variables_;
    settings_.index3 = variables.last(static_cast<size_t>(call.index3));
    settings_.index2 = variables.last(static_cast<size_t>(call.index2 + call.index3))
                           .first(static_cast<size_t>(call.index2));
}

void Workspace::fetch_mass() const {
    if (shape.mass.ld == 0) return;
    const Arguments& a = *arguments_;
    Cell rest(shape.n - shape.m1, shape.has_long_integers);
    Cell ld(shape.mass.ld, shape.has_long_integers);
    if (has_old_list(shape.code))
        call_back(*host, a.mas, rest.address(), am_, ld.address());
    else
        call_back(*host, a.mas, rest.address(), am_, ld.address(), a.rpar, a.ipar.address());

    problem_.pencil.mass.for_each_entry([](Index i, Index j, double value) {
        if (!std::isfinite(value))
            refuse(STIFFRK_BAD_OPTION, "entry (%td, %td) from MAS is %g but must be finite", i + 1, j + 1,
                   value);
    });
}

bool Workspace::keeps_tolerances() {
    bool are_same = true;
    double* kept = tolerances_.data();
    for (const std::span<const double> given : {settings_.rtol, settings_.atol})
        for (const double value : given) are_same = std::exchange(*kept++, value) == value && are_same;
    return are_same;
}

int Workspace::jacobian(const JacobianPoint& point) {
    if (differences_) {
        differences_->use_legacy_increments(point.y, settings_.uround);
        return differences_->evaluate(*this, point);
    }
    const Arguments& a = *arguments_;
    Cell ld(shape.jacobian.ld, shape.has_long_integers);
    if (has_old_list(shape.code))
        call_back(*host, a.jac, n_.address(), &point.t, point.y, dfy_, ld.address());
    else
        call_back(*host, a.jac, n_.address(), &point.t, point.y, dfy_, ld.address(), a.rpar,
                  a.ipar.address());
    return 0;
}

int Workspace::time_derivative(double x, double* y, double* f_x) {
    const Arguments& a = *arguments_;
    call_back(*host, a.dfx, n_.address(), &x, y, f_x, a.rpar, a.ipar.address());
    return 0;
}

}  // namespace stiffrk::legacy
