#include "model/switches.hpp"

#include "model/derivatives.hpp"

namespace stiffrk::model {
namespace {

/// For each node, an equation that depends on it, or -1.
std::vector<int32_t> find_rows(const Graph& graph, Index n, std::span<const Id> equations) {
    std::vector<int32_t> rows(graph.size(), -1);
    for (Index k = std::ssize(equations); k-- > 0;) rows[equations[k]] = static_cast<int32_t>(k % n);
    for (Id id = graph.size(); id-- > 0;)
        for (const Node node = graph[id]; const Id operand : node.operands())
            if (rows[operand] < 0) rows[operand] = rows[id];
    return rows;
}

/// What is negative where min or max takes its first operand, or abs changes the sign.
Id kink_of(Graph& graph, const Node& node) {
    const auto [a, b, c] = node.x;
    return node.op == Op::abs   ? a
           : node.op == Op::min ? graph.apply(Op::subtract, a, b)
                                : graph.apply(Op::subtract, b, a);
}

/// The argument of a node that is a switch, or else kNone. Equality holds only for an instant, and a table in
/// y that does not jump has only kinks.
Id argument_of(Graph& graph, const Node& node) {
    const auto [a, b, jumps] = node.x;
    const Id argument = node.op == Op::less         ? graph.apply(Op::subtract, a, b)
                        : node.op == Op::less_equal ? graph.apply(Op::subtract, b, a)
                        : node.op == Op::floor      ? a
                        : node.op == Op::interval && (jumps == 1 || !graph.depends(a, Op::state)) ? a
                                                                                                  : kNone;
    return argument != kNone && graph.varies(argument) && !graph.depends(argument, Op::slope) ? argument
                                                                                              : kNone;
}

void append_distinct(std::vector<Id>& list, std::vector<Id> more) {
    std::ranges::sort(more);
    list.insert(list.end(), more.begin(), std::unique(more.begin(), more.end()));
}

/// The derivative of an argument may underflow far from its turn, as that of a bell curve does. So the
/// operands of its functions have guides too.
void add_guides(Graph& graph, Switches& switches) {
    std::vector<Id> turning = switches.watched, guides, phases;
    const std::vector<bool> is_needed = graph.needed_for(switches.watched);
    for (Id id = 0; id < std::ssize(is_needed); ++id) {
        const Node node = graph[id];
        if (!is_needed[id] || !graph.varies(id)) continue;
        if (has_kink(node.op)) guides.push_back(kink_of(graph, node));
        if (node.op == Op::tan) guides.push_back(graph.apply(Op::cos, node.x[0]));
        if (node.op == Op::divide && graph.varies(node.x[1])) guides.push_back(node.x[1]);
        if (node.op >= Op::sin && node.op <= Op::tan) phases.push_back(node.x[0]);
        if (node.op == Op::power || (node.op >= Op::sqrt && node.op <= Op::erfc))
            turning.push_back(node.x[0]);
    }
    switches.rates.assign(switches.list.size(), Graph::kZero);
    for (const Entry& rate : differentiate(graph, turning, Op::time))
        if (graph.depends(rate.value, Op::time))
            guides.push_back(rate.value);
        else if (rate.row < std::ssize(switches.list) && switches.list[rate.row].is_timed)
            switches.rates[rate.row] = rate.value;
    append_distinct(switches.watched, std::move(guides));
    const Index before = std::ssize(switches.watched);
    append_distinct(switches.watched, std::move(phases));
    switches.phase_count = std::ssize(switches.watched) - before;
}

}  // namespace

double Switch::value(double argument) const {
    if (op == Op::interval) return table->interval(argument);
    if (op == Op::floor) return std::floor(argument);
    return (op == Op::less ? argument < 0 : argument >= 0) ? 1 : 0;
}

std::pair<double, double> Switch::range(double held) const {
    if (op == Op::floor) return {held, held + 1};
    if (is_comparison(op))
        return (op == Op::less) == (held == 0) ? std::pair{0.0, HUGE_VAL} : std::pair{-HUGE_VAL, 0.0};
    const auto knot = [&](double k, double beyond) {
        const double found = Table::entry(table->knots, k);
        return std::isnan(found) && !std::isnan(k) ? beyond : found;
    };
    return {knot(held - 1, -INFINITY), knot(held, INFINITY)};
}

void Switch::find_margins(double argument, double held, double* margins) const {
    const bool is_inside = std::isnan(argument) || value(argument) == held;
    const auto margin = [&](double distance) {
        if (!std::isfinite(distance)) return is_inside || distance > 0 ? 1.0 : -1.0;
        return is_inside || distance > 0 ? std::max(distance, DBL_MIN) : std::min(distance, kOnSwitch);
    };
    const auto [low, high] = range(held);
    if (!is_comparison(op) || low == 0) *margins++ = margin(argument - low);
    if (!is_comparison(op) || low != 0) *margins = margin(high - argument);
}

Switches hold_switches(Graph& graph, Index n, std::span<Id> equations) {
    Switches switches;
    const std::vector<int32_t> rows = find_rows(graph, n, equations);
    std::vector<Id> held(rows.size());
    for (Id id = 0; id < std::ssize(rows); ++id) {
        if (rows[id] < 0) continue;
        const auto hold = [&](Op op, Id argument, const Table* table) {
            switches.list.push_back({op, table, rows[id], !graph.depends(argument, Op::state),
                                     graph.depends(argument, Op::time)});
            switches.watched.push_back(argument);
            return graph.apply(Op::held, static_cast<int32_t>(switches.list.size() - 1));
        };
        Node node = graph[id];
        for (int k = 0; k < arity(node.op); ++k) node.x[k] = held[node.x[k]];
        const auto [a, b, c] = node.x;
        held[id] = node == graph[id] ? id : graph.apply(node.op, a, b, c);
        if (const Id argument = argument_of(graph, node); argument != kNone) {
            held[id] = hold(node.op, argument, node.op == Op::interval ? &graph.tables[b] : nullptr);
        } else if (has_kink(node.op) && graph.depends(held[id], Op::time) &&
                   !graph.depends(held[id], Op::slope)) {
            const Id is_first = hold(Op::less, kink_of(graph, node), nullptr);
            held[id] = node.op == Op::abs ? graph.apply(Op::select, is_first, graph.apply(Op::negate, a), a)
                                          : graph.apply(Op::select, is_first, a, b);
        }
    }
    if (switches.list.empty()) return switches;
    for (Id& id : equations) id = held[id];
    add_guides(graph, switches);
    return switches;
}

}  // namespace stiffrk::model
