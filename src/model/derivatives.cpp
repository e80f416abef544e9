// The forward mode takes quadratic time on a long sum, and the reverse mode on a long expression that many
// results share. So the graph is cut into regions, each the nodes that reach the results through one root
// alone. The reverse mode gives each root's derivatives by the roots next below, and the forward mode chains
// these (Griewank and Walther, Evaluating Derivatives, 10.2: preaccumulation).
#include "model/derivatives.hpp"

#include <numbers>

#include "base/refusal.hpp"

namespace stiffrk::model {
namespace {

/// The chain rule for one node. A factor of zero annuls any other, even an infinite one or NaN. That is right
/// for a branch that is not taken, for x^p at 0, and where an exponential in a denominator overflows.
class ChainRule {
  public:
    ChainRule(Graph& graph, std::span<const Id> results)
        : graph_(graph), is_vital_(graph.size()), is_divisor_(graph.size()) {
        for (const Id id : results) is_vital_[id] = true;
        for (Id id = graph.size(); id-- > 0;) {
            const Node node = graph[id];
            if (!is_vital_[id]) continue;
            if (node.op == Op::divide) is_vital_[node.x[0]] = is_divisor_[node.x[1]] = true;
            if (is_polynomial(node.op))
                for (const Id operand : node.operands()) is_vital_[operand] = true;
        }
    }

    Id times(Id a, Id b) {
        Id product = graph_.apply(Op::multiply, a, b);
        if (!is_finite(b)) product = graph_.apply(Op::select, a, product, Graph::kZero);
        return is_finite(a) ? product : graph_.apply(Op::select, b, product, Graph::kZero);
    }

    /// The weight times the derivative of a node by its operand k.
    Id pull(Id id, int k, Id weight) {
        const Node node = graph_[id];
        const auto [a, b, c] = node.x;
        const auto only_if = [&](Id condition, bool holds) {
            return graph_.apply(Op::select, condition, holds ? weight : Graph::kZero,
                                holds ? Graph::kZero : weight);
        };
        switch (node.op) {
            case Op::min:
                return only_if(graph_.apply(Op::less, a, b), k == 0);
            case Op::max:
                return only_if(graph_.apply(Op::less, b, a), k == 0);
            case Op::select:
                return only_if(a, k == 1);
            default:
                return times(weight, partial(id, k));
        }
    }

  private:
    static bool is_polynomial(Op op) { return (op >= Op::add && op <= Op::multiply) || op == Op::negate; }

    /// Whether it may be taken for finite, which saves the test for zero.
    bool is_finite(Id wanted) {
        for (auto id = static_cast<Id>(is_finite_.size()); id <= wanted; ++id) {
            const Node node = graph_[id];
            const auto is_known = [&](Id operand) -> bool { return is_finite_[operand]; };
            const auto marks = [](const std::vector<bool>& v, Id k) { return k < std::ssize(v) && v[k]; };
            const bool keeps = is_polynomial(node.op) || has_kink(node.op) || node.op == Op::select;
            is_finite_.push_back(
                marks(is_vital_, id) || is_comparison(node.op) ||
                (arity(node.op) == 0 && std::isfinite(graph_.value(id).value_or(0))) ||
                (keeps && std::ranges::all_of(node.operands(), is_known)) ||
                (node.op == Op::divide && node.x[0] == Graph::kOne && marks(is_divisor_, node.x[1])));
        }
        return is_finite_[wanted];
    }

    Id partial(Id self, int k) {
        Graph& g = graph_;
        const Node node = g[self];
        const Id a = node.x[0], b = node.x[1], one = Graph::kOne;
        const auto plus = [&](Id x, Id y) { return g.apply(Op::add, x, y); };
        const auto minus = [&](Id x, Id y) { return g.apply(Op::subtract, x, y); };
        const auto mul = [&](Id x, Id y) { return g.apply(Op::multiply, x, y); };
        const auto neg = [&](Id x) { return g.apply(Op::negate, x); };
        const auto over = [&](double x, Id y) { return g.apply(Op::divide, g.constant(x), y); };
        const auto root = [&](Id x) { return g.apply(Op::sqrt, x); };
        const auto square = [&](Id x) { return mul(x, x); };
        const auto complement = [&] { return mul(minus(one, a), plus(one, a)); };  // 1 - a^2
        const auto bell = [&] {
            return mul(g.constant(2 * std::numbers::inv_sqrtpi), g.apply(Op::exp, neg(square(a))));
        };
        switch (node.op) {
            // clang-format off
            case Op::add: return one;
            case Op::subtract: return k == 0 ? one : neg(one);
            case Op::multiply: return k == 0 ? b : a;
            case Op::divide: return k == 0 ? over(1, b) : neg(times(self, over(1, b)));
            case Op::power:
                return k == 0 ? times(b, g.apply(Op::power, a, minus(b, one))) : times(self, g.apply(Op::log, a));
            case Op::atan2: return times(k == 0 ? b : neg(a), over(1, plus(square(a), square(b))));
            case Op::negate: return neg(one);
            case Op::abs: return g.apply(Op::select, g.apply(Op::less, a, Graph::kZero), neg(one), one);
            case Op::sqrt: return over(0.5, self);
            case Op::cbrt: return over(1.0 / 3, square(self));
            case Op::exp: return self;
            case Op::expm1: return g.apply(Op::exp, a);
            case Op::log: return over(1, a);
            case Op::log1p: return over(1, plus(one, a));
            case Op::log10: return over(std::numbers::log10e, a);
            case Op::sin: return g.apply(Op::cos, a);
            case Op::cos: return neg(g.apply(Op::sin, a));
            case Op::tan: return plus(one, square(self));
            case Op::asin: return over(1, root(complement()));
            case Op::acos: return over(-1, root(complement()));
            case Op::atan: return over(1, plus(one, square(a)));
            case Op::sinh: return g.apply(Op::cosh, a);
            case Op::cosh: return g.apply(Op::sinh, a);
            case Op::tanh: return over(1, square(g.apply(Op::cosh, a)));
            case Op::asinh: return over(1, root(plus(one, square(a))));
            case Op::acosh: return over(1, root(neg(complement())));
            case Op::atanh: return over(1, complement());
            case Op::erf: return bell();
            case Op::erfc: return neg(bell());
            default: return Graph::kZero;
                // clang-format on
        }
    }

    Graph& graph_;
    std::vector<bool> is_vital_;    ///< unless it is finite, some result is not
    std::vector<bool> is_divisor_;  ///< of a vital node
    std::vector<bool> is_finite_;
};

/// Calls visit(k, operand) for the operands that a node's derivative comes from.
template <class Visit>
void for_each_source(const Node& node, const Visit& visit) {
    for (int k = node.op == Op::select ? 1 : 0; k < arity(node.op) && !is_discrete(node.op); ++k)
        visit(k, node.x[k]);
}

/// For each node its root, or kNone if no derivative flows through it. Inputs and results are roots.
std::vector<Id> find_roots(const Graph& graph, std::span<const Id> results, Op by) {
    std::vector<bool> is_active(graph.size());
    for (Id id = 0; id < graph.size(); ++id) {
        is_active[id] = graph[id].op == by;
        for_each_source(graph[id],
                        [&](int, Id source) { is_active[id] = is_active[id] || is_active[source]; });
    }
    std::vector<Id> roots(graph.size(), kNone);
    for (const Id id : results)
        if (is_active[id]) roots[id] = id;
    for (Id id = graph.size(); id-- > 0;)
        for_each_source(graph[id], [&](int, Id source) {
            if (roots[id] == kNone || !is_active[source]) return;
            const bool is_shared = roots[source] != kNone && roots[source] != roots[id];
            roots[source] = is_shared || graph[source].op == by ? source : roots[id];
        });
    return roots;
}

/// The derivatives of the roots (row) by the roots next below (column), sorted by both. Repeats add up.
std::vector<Entry> sweep_back(Graph& graph, ChainRule& rule, const std::vector<Id>& roots) {
    std::vector<Entry> edges;
    std::vector<Id> adjoints(roots.size(), Graph::kZero);
    for (auto id = static_cast<Id>(roots.size()); id-- > 0;)
        for_each_source(graph[id], [&](int k, Id source) {
            if (roots[id] == kNone || roots[source] == kNone) return;
            const Id share = rule.pull(id, k, roots[id] == id ? Graph::kOne : adjoints[id]);
            if (roots[source] == source)
                edges.push_back({roots[id], source, share});
            else
                adjoints[source] = graph.apply(Op::add, adjoints[source], share);
        });
    std::ranges::sort(edges, {}, [](const Entry& e) { return std::tuple(e.row, e.column, e.value); });
    return edges;
}

/// With `is_product`, there is one column, in which each input has its factor.
std::vector<Entry> accumulate(Graph& graph, std::span<const Id> results, Op by, bool is_product) {
    ChainRule rule(graph, results);
    const std::vector<Id> roots = find_roots(graph, results, by);
    const std::vector<Entry> edges = sweep_back(graph, rule, roots);

    std::vector<Entry> gradients;   // of all roots, in their order
    std::vector<size_t> starts{0};  // for each node
    std::vector<size_t> latest;     // for each column, its last place in `gradients`
    const auto add = [&](std::vector<Entry>& list, Entry entry) {
        if (std::ssize(list) >= kMostNodes)
            refuse(STIFFRK_OUT_OF_MEMORY, "a derivative of the model must have fewer than %td entries",
                   kMostNodes);
        if (entry.value != Graph::kZero) list.push_back(entry);
    };
    auto edge = edges.begin();
    for (Id id = 0; id < std::ssize(roots); ++id) {
        if (const Node node = graph[id]; node.op == by && roots[id] == id) {
            add(gradients, is_product ? Entry{id, 0, graph.apply(Op::factor, node.x[0])}
                                      : Entry{id, node.x[0], Graph::kOne});
            latest.resize(std::max<size_t>(latest.size(), gradients.back().column + 1));
        }
        while (edge != edges.end() && edge->row == id) {
            const Id source = edge->column;
            Id weight = Graph::kZero;
            for (; edge != edges.end() && edge->row == id && edge->column == source; ++edge)
                weight = graph.apply(Op::add, weight, edge->value);
            for (size_t k = starts[source]; k < starts[source + 1]; ++k) {
                const Entry term{id, gradients[k].column, rule.times(weight, gradients[k].value)};
                size_t& place = latest[term.column];
                if (place < gradients.size() && gradients[place].row == id &&
                    gradients[place].column == term.column) {
                    gradients[place].value = graph.apply(Op::add, gradients[place].value, term.value);
                } else {
                    place = gradients.size();
                    add(gradients, term);
                }
            }
        }
        starts.push_back(gradients.size());
    }

    std::vector<Entry> entries;
    for (int32_t row = 0; row < std::ssize(results); ++row)
        for (size_t k = starts[results[row]]; k < starts[results[row] + 1]; ++k)
            add(entries, {row, gradients[k].column, gradients[k].value});
    return entries;
}

}  // namespace

std::vector<Entry> differentiate(Graph& graph, std::span<const Id> results, Op by) {
    return accumulate(graph, results, by, false);
}

std::vector<Id> product(Graph& graph, std::span<const Id> results, Op by) {
    std::vector<Id> values(results.size(), Graph::kZero);
    for (const Entry& entry : accumulate(graph, results, by, true)) values[entry.row] = entry.value;
    return values;
}

/// It is the gradient of a weighted sum of the results.
std::vector<Id> transposed_product(Graph& graph, std::span<const Id> results, Op by, Index rows) {
    Id sum = Graph::kZero;
    for (int32_t i = 0; i < std::ssize(results); ++i)
        sum = graph.apply(Op::add, sum, graph.apply(Op::multiply, graph.apply(Op::factor, i), results[i]));
    std::vector<Id> values(rows, Graph::kZero);
    for (const Entry& entry : differentiate(graph, {&sum, 1}, by)) values[entry.column] = entry.value;
    return values;
}

}  // namespace stiffrk::model
