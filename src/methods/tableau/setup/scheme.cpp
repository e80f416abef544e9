#include "methods/tableau/setup/scheme.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "methods/tableau/setup/order.hpp"
#include "methods/tableau/setup/splitting.hpp"
#include "methods/tableau/setup/stability.hpp"

namespace stiffrk::tableau {
namespace {

bool contains(const std::vector<int>& list, int item) {
    return std::find(list.begin(), list.end(), item) != list.end();
}

/// Drops the stages that nothing needs, sorts the others into blocks, and puts those of the estimate last.
Tableau arrange(const Tableau& given, Scheme& scheme) {
    const std::vector<int> for_result = needed_stages(given.a, given.b);
    const std::vector<int> for_estimate =
        given.embedded.empty() ? std::vector<int>{} : needed_stages(given.a, given.embedded);
    std::vector<int> sequence;
    for (const bool main : {true, false}) {
        for (const std::vector<int>& group : coupled_groups(given.a)) {
            const bool is_start = norm(given.a[group[0]]) == 0;
            const bool in_result = contains(for_result, group[0]);
            if ((!in_result && !contains(for_estimate, group[0])) || main != (in_result || is_start))
                continue;
            if (is_start) ++scheme.start_stages;
            scheme.blocks.push_back({.first = length(sequence), .size = length(group)});
            sequence.insert(sequence.end(), group.begin(), group.end());
        }
        (main ? scheme.main_stages : scheme.stages) = length(sequence);
    }
    return with_stages(given, sequence);
}

/// The weights of V that give h sum_j weights_j Y_j'. Traces of rounding become zeros.
Vector in_stage_vectors(const Vector& weights, const Matrix& slopes) {
    Vector result = times(weights, slopes);
    const double size = norm(result);
    for (Extended& weight : result)
        if (std::abs(weight.high) <= 1e-14 * size) weight = 0;
    return result;
}

/// Fills the weights of the stage vectors, and notes which of the explicit ones they use.
void weigh_stages(const Tableau& t, Scheme& scheme) {
    // V = definition (h Y'), so `slopes` gives h Y' from V.
    Matrix definition = t.a;
    std::vector<int> explicit_stages;
    for (const Block& block : scheme.blocks) {
        if (block.kind != Block::Kind::explicit_stage) continue;
        definition[block.first] = identity(t.stages())[block.first];
        explicit_stages.push_back(block.first);
    }
    const std::optional<Matrix> slopes = inverse(definition, 1e14);
    if (!slopes)
        throw Unsupported(
            "has an A so nearly singular that the stages' slopes do not follow from their values");
    Matrix earlier = *slopes;
    for (const int i : explicit_stages) earlier[i] = in_stage_vectors(t.a[i], *slopes);
    scheme.earlier = rounded(earlier);

    const Vector result = in_stage_vectors(t.b, *slopes);
    scheme.result = rounded(result);
    scheme.amplification = std::max(1.0, norm(result));
    scheme.needs_slopes =
        length(explicit_stages) > scheme.start_stages || norm(entries(result, explicit_stages)) != 0;
    if (t.embedded.empty()) return;
    const Vector error = in_stage_vectors(plus(t.b, -1, t.embedded), *slopes);
    scheme.error = rounded(error);
    scheme.amplification = std::max(scheme.amplification, norm(error));
    scheme.filters_error =
        !scheme.is_explicit() && (scheme.damps || norm(entries(error, explicit_stages)) != 0);
}

/// With a count of sweeps, each sweep is solved to convergence, as a block whose matrix is D.
void count_sweeps(const Tableau& t, Scheme& scheme) {
    Block& block = scheme.blocks.back();
    Matrix gains = zeros(block.size, block.size);
    Matrix rows;
    for (int k = 0; k < block.size; ++k) {
        const int i = block.first + k;
        gains[k][k] = 1 / t.diagonal[i];
        rows.push_back(plus(Vector(t.stages()), gains[k][k], t.a[i]));
        rows.back()[i] -= 1;
    }
    block.gains = rounded(gains);
    block.into.clear();
    scheme.sweep_rows = rounded(rows);

    // Each sweep gains one order, and so does a closing quadrature.
    const bool ends_on_stage = is_stiffly_accurate(t);
    if (!ends_on_stage) scheme.quadrature = rounded(t.b);
    scheme.needs_slopes = !ends_on_stage;
    scheme.order = std::min(scheme.order, scheme.sweeps + (ends_on_stage ? 0 : 1));
    scheme.stage_order = std::min(scheme.stage_order, scheme.sweeps);
    scheme.damps = false;
}

}  // namespace

Scheme::Scheme(const Tableau& tableau, int iterations)
    : sweeps(iterations), order(order_of(tableau, tableau.b)) {
    if (order == 0) throw Unsupported("does not converge: its weights b do not add up to 1");
    Tableau t = tableau;
    if (sweeps == 0) {
        t.diagonal.clear();
    } else if (norm(t.diagonal) == 0) {
        throw Unsupported(
            "has no diagonal for diagonal iteration; these methods have one: gauss_2, "
            "radau_iia_2 "
            "to 4, lobatto_iiia_4 and 5, newton_cotes_2 to 4 and lagrange_2 to 4");
    } else {
        t.embedded.clear();
    }
    t = arrange(t, *this);
    if (sweeps != 0 && stages > start_stages) {
        blocks.resize(start_stages);
        blocks.push_back({.first = start_stages, .size = stages - start_stages});
    }
    c = rounded(t.c);
    eigenvalues = split_blocks(blocks, t.a, t.diagonal);
    if (sweeps != 0 && blocks.back().kind == Block::Kind::explicit_stage)
        throw Unsupported("has no implicit stage for diagonal iteration to solve");

    std::vector<int> leading(main_stages);
    std::iota(leading.begin(), leading.end(), 0);
    const Tableau main = with_stages(t, leading);
    const StabilityFunction r = stability_function(main);
    if (!r.vanishes_at_infinity())
        r_at_infinity = r.is_bounded_at_infinity()
                            ? std::abs((r.numerator.back() / r.denominator.back()).high)
                            : INFINITY;
    damps = r.vanishes_at_infinity() && is_stiffly_accurate(main);
    stage_order = tableau::stage_order(main);
    weigh_stages(t, *this);
    if (sweeps > 0) count_sweeps(t, *this);

    error_order = doubles_steps() ? order : std::min(order, order_of(t, t.embedded));
    estimate_is_sharp = doubles_steps() ? order == stage_order : order_of(t, t.embedded) > order;
    const int dense_order = sweeps > 0 ? std::min(order, sweeps) : order;
    single = fit_single_step(main, dense_order);
    if (doubles_steps()) doubled = fit_doubled_step(main, dense_order);
}

bool Scheme::overshoots() const {
    return std::any_of(c.begin(), c.end(), [](double node) { return std::abs(node - 0.5) > 0.5 + 1e-9; });
}

const char* Scheme::objection(int index) const {
    if (needs_slopes && !quadrature.empty())
        return "takes no mass matrix with a count of diagonal iterations: it ends with a sum of y', which "
               "would need the inverse of M";
    if (needs_slopes)
        return "takes no mass matrix: it uses the y' of an explicit stage, which would need the inverse of M";
    if (index > 0 && r_at_infinity > 1 + 1e-8)
        return "takes no singular mass matrix: |R(infinity)| is above 1, so errors in the algebraic "
               "equations would grow at every step";
    if (index > 1 && sweeps != 0)
        return "takes no variables of index 2 or 3 with diagonal iteration, which need not converge for them";
    if (index > 1 && r_at_infinity > 1 - 1e-8)
        return "takes no variables of index 2 or 3: |R(infinity)| is 1, so their errors are never damped";
    if (index > 2 && !(damps && stage_order >= 2))
        return "takes no variables of index 3: they need stiff accuracy, R(infinity) = 0 and a stage order "
               "of at least 2";
    return nullptr;
}

}  // namespace stiffrk::tableau
