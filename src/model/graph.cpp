#include "model/graph.hpp"

#include <bit>

#include "base/refusal.hpp"
#include "model/elementary.hpp"

namespace stiffrk::model {
namespace {

/// Up to this, a whole or half exponent is worked out by products, each of which adds half an ulp.
constexpr double kLargestSmallExponent = 8;

}  // namespace

Graph::Graph() : slots_(64, kNone) {
    constant(0);
    constant(1);
}

Id Graph::constant(double value) {
    const auto [low, high] = std::bit_cast<std::array<int32_t, 2>>(value);
    return share({Op::constant, {low, high, 0}});
}

std::optional<double> Graph::value(Id id) const {
    const Node& node = nodes_[id];
    if (node.op != Op::constant) return std::nullopt;
    return std::bit_cast<double>(std::array{node.x[0], node.x[1]});
}

Id& Graph::slot_of(const Node& node) {
    auto hash = static_cast<uint64_t>(node.op);
    for (const int32_t x : node.x) {
        hash = (hash + static_cast<uint32_t>(x)) * 0x9E3779B97F4A7C15;
        hash ^= hash >> 32;
    }
    for (;; ++hash)
        if (Id& slot = slots_[hash & (slots_.size() - 1)]; slot == kNone || nodes_[slot] == node) return slot;
}

Id Graph::share(const Node& node) {
    if (2 * nodes_.size() >= slots_.size()) {
        if (size() >= kMostNodes)
            refuse(STIFFRK_OUT_OF_MEMORY, "the model and its derivatives must have fewer than %td operations",
                   kMostNodes);
        nodes_.reserve(slots_.size());
        inputs_.reserve(slots_.size());
        slots_ = std::vector<Id>(2 * slots_.size(), kNone);
        for (Id id = 0; id < size(); ++id) slot_of(nodes_[id]) = id;
    }
    Id& slot = slot_of(node);
    if (slot != kNone) return slot;
    uint8_t inputs = bit(node.op);
    for (const Id operand : node.operands()) inputs |= inputs_[operand];
    inputs_.push_back(inputs);
    nodes_.push_back(node);
    return slot = size() - 1;
}

Id Graph::apply(Op op, int32_t a, int32_t b, int32_t c) {
    if ((op == Op::add || op == Op::multiply || op == Op::equal) && b < a) std::swap(a, b);
    const Node node{op, {a, b, c}};
    const auto is_constant = [&](Id id) { return nodes_[id].op == Op::constant; };
    if (const Id simpler = rewrite(node); simpler != kNone) return simpler;
    return arity(op) > 0 && std::ranges::all_of(node.operands(), is_constant) ? constant(fold(node))
                                                                              : share(node);
}

/// The same value in other terms, or kNone. In a sum or a product, 0 and 1 come first.
Id Graph::rewrite(const Node& node) {
    const auto [a, b, c] = node.x;
    const auto is_negated = [&](Id id) { return nodes_[id].op == Op::negate; };
    const auto inner = [&](Id id) { return nodes_[id].x[0]; };
    switch (node.op) {
        case Op::add:
            if (value(a) == 0 || value(b) == 0) return value(a) == 0 ? b : a;
            if (is_negated(b)) return apply(Op::subtract, a, inner(b));
            return is_negated(a) ? apply(Op::subtract, b, inner(a)) : kNone;
        case Op::subtract:
            if (value(b) == 0) return a;
            if (is_negated(b)) return apply(Op::add, a, inner(b));
            return value(a) == 0 ? apply(Op::negate, b) : kNone;
        case Op::multiply:
            if (value(a) == 0 || value(b) == 0) return kZero;
            if (a == kOne) return b;
            if (value(a) == -1 || value(b) == -1) return apply(Op::negate, value(a) == -1 ? b : a);
            // A sign that moves outward ends up in a sum, where it costs nothing.
            if (is_negated(a)) return apply(Op::negate, apply(Op::multiply, inner(a), b));
            return is_negated(b) ? apply(Op::negate, apply(Op::multiply, a, inner(b))) : kNone;
        case Op::divide:
            return b == kOne ? a : kNone;
        case Op::negate:
            return is_negated(a) ? inner(a) : a == kZero ? a : kNone;
        case Op::power:
            return value(b) && !value(a) ? small_power(a, *value(b)) : kNone;
        case Op::remainder:
            return remainder(a, b);
        case Op::both:
            return apply(Op::select, a, truth(b), kZero);
        case Op::either:
            return apply(Op::select, a, kOne, truth(b));
        case Op::negation:
            return apply(Op::equal, a, kZero);
        case Op::select:
            return choice(a, b, c);
        case Op::lookup:
            return apply(Op::entry, apply(Op::interval, a, b, 1), b, Table::value);
        case Op::interpolate: {
            const Id interval = apply(Op::interval, a, b, tables[b].has_jump ? 1 : 0);
            const Id way = apply(Op::subtract, a, apply(Op::entry, interval, b, Table::origin));
            const Id rise = apply(Op::multiply, way, apply(Op::entry, interval, b, Table::slope));
            return apply(Op::add, apply(Op::entry, interval, b, Table::value), rise);
        }
        default:
            return kNone;
    }
}

/// A quotient that is rounded up to a whole number would leave a remainder of the wrong sign. What mends that
/// is constant between jumps, so that a remainder of t stays linear.
Id Graph::remainder(Id a, Id b) {
    const Id quotient = apply(Op::divide, a, b);
    const Id whole = apply(Op::floor, quotient);
    const Id rest = apply(Op::subtract, a, apply(Op::multiply, b, whole));
    const Id rounding = apply(Op::multiply, apply(Op::multiply, b, constant(0x1p-51)), apply(Op::abs, whole));
    const Id if_whole = apply(Op::select, apply(Op::equal, rest, kZero), kZero, rounding);
    return apply(Op::add, rest, apply(Op::select, apply(Op::equal, quotient, whole), if_whole, kZero));
}

Id Graph::small_power(Id base, double exponent) {
    if (!(std::abs(exponent) <= kLargestSmallExponent) || 2 * exponent != std::floor(2 * exponent))
        return kNone;
    if (exponent < 0) return apply(Op::divide, kOne, small_power(base, -exponent));
    if (exponent <= 1) return exponent == 0 ? kOne : exponent == 1 ? base : apply(Op::sqrt, base);
    const double part = std::ceil(exponent / 2);
    const Id first = small_power(base, part);
    return apply(Op::multiply, first, small_power(base, exponent - part));
}

/// A choice between the two sides of its own comparison is a kink, and no switch.
Id Graph::choice(Id condition, Id b, Id c) {
    if (const std::optional<double> known = value(condition)) return *known != 0 ? b : c;
    if (b == c) return b;
    const Node test = nodes_[condition];
    if (test.op != Op::less && test.op != Op::less_equal) return kNone;
    if (test.x[0] == b && test.x[1] == c) return apply(Op::min, b, c);
    return test.x[0] == c && test.x[1] == b ? apply(Op::max, b, c) : kNone;
}

double Graph::fold(const Node& node) const {
    const double a = *value(node.x[0]);
    double b = *value(node.operands().back());
    switch (node.op) {
        // clang-format off
        case Op::add: return a + b;
        case Op::subtract: return a - b;
        case Op::multiply: return a * b;
        case Op::divide: return a / b;
        case Op::min: return a < b ? a : b;
        case Op::max: return a > b ? a : b;
        case Op::less: return a < b ? 1 : 0;
        case Op::less_equal: return a <= b ? 1 : 0;
        case Op::equal: return a == b ? 1 : 0;
        case Op::negate: return -a;
        case Op::abs: return std::abs(a);
        case Op::floor: return std::floor(a);
        case Op::sqrt: return std::sqrt(a);
        case Op::interval: return tables[node.x[1]].interval(a);
        case Op::entry: return Table::entry(tables[node.x[1]].columns[node.x[2]], a);
        // clang-format on
        default:
            scalar_form(node.op)(&a, &b, &b, 1, nullptr);
            return b;
    }
}

std::vector<bool> Graph::needed_for(std::span<const Id> results) const {
    std::vector<bool> is_needed(nodes_.size());
    for (const Id id : results) is_needed[id] = true;
    for (Id id = size(); id-- > 0;)
        if (is_needed[id])
            for (const Id operand : nodes_[id].operands()) is_needed[operand] = true;
    return is_needed;
}

}  // namespace stiffrk::model
