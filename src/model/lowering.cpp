#include "model/lowering.hpp"

#include "model/elementary.hpp"

namespace stiffrk::model {
namespace {

using codegen::Place;
using Code = codegen::Op;

double interval_of(double x, double /*b*/, const void* table) {
    return static_cast<const Table*>(table)->interval(x);
}

double entry_of(double k, double /*b*/, const void* column) {
    return Table::entry(*static_cast<const std::vector<double>*>(column), k);
}

/// Depth first from each result, which keeps few values alive at a time. Counts the uses of each node.
std::vector<Id> schedule(const Graph& graph, std::span<const Id> results, std::vector<int32_t>& uses) {
    std::vector<Id> order;
    std::vector<std::pair<Id, int>> path;
    const auto meet = [&](Id id) {
        if (uses[id]++ == 0) path.emplace_back(id, 0);
    };
    for (const Id result : results)
        for (meet(result); !path.empty();) {
            const Node node = graph[path.back().first];
            if (const int k = path.back().second++; k < arity(node.op)) {
                meet(node.x[k]);
            } else {
                order.push_back(path.back().first);
                path.pop_back();
            }
        }
    return order;
}

class Lowering {
  public:
    Lowering(const Graph& graph, Shape shape, Index held)
        : graph_(graph), shape_(shape), held_(held), program_(shape.lanes), places_(graph.size(), kNowhere) {}

    codegen::Program run(std::span<const Id> results) && {
        const auto result = [&](Index k) { return out_ + k * shape_.stride; };
        for (Index k = 0; k < std::ssize(results); ++k)
            if (arity(graph_[results[k]].op) > 0) places_[results[k]] = result(k);
        std::vector<int32_t> uses(graph_.size());
        for (const Id id : schedule(graph_, results, uses)) {
            const Node node = graph_[id];
            if (places_[id] == kNowhere) places_[id] = arity(node.op) == 0 ? input(id) : temporary();
            if (arity(node.op) > 0) compute(node, places_[id]);
            for (const Id operand : node.operands())
                if (--uses[operand] == 0 && places_[operand].array() == codegen::kTemporaries)
                    free_.push_back(places_[operand]);
        }
        for (Index k = 0; k < std::ssize(results); ++k)
            if (places_[results[k]] != result(k)) program_.copy(result(k), places_[results[k]]);
        return std::move(program_);
    }

  private:
    static constexpr Place kNowhere{UINT32_MAX};

    Place temporary() {
        if (free_.empty()) return program_.temporary();
        const Place place = free_.back();
        free_.pop_back();
        return place;
    }

    Place input(Id id) {
        const Node node = graph_[id];
        if (node.op == Op::constant) return program_.constant(*graph_.value(id));
        const bool is_shared = node.op == Op::parameter && !shape_.has_own_parameters;
        const Index offset = node.x[0] * (is_shared ? 1 : shape_.stride);
        if (offset >= Place::kOffsets / 2) throw std::bad_alloc();
        if (node.op == Op::held) return t_ + shape_.stride + offset;
        if (node.op == Op::factor) return t_ + (1 + held_) * shape_.stride + offset;
        return (node.op == Op::time    ? t_
                : node.op == Op::state ? y_
                : node.op == Op::slope ? yp_
                                       : p_) +
               offset;
    }

    void call(codegen::Call call, Place result, Place a, Place b) {
        const auto varying = [&](Place place, Place room) {
            if (shape_.lanes == 1 || !program_.is_uniform(place.array())) return place;
            program_.copy(room, place);
            return room;
        };
        const Place first = varying(a, mask_);
        program_.call(call, result, first, varying(b, part_));
    }

    void select(const Node& node, Place result) {
        const auto [condition, b, c] = node.x;
        program_.apply(Code::equal, mask_, places_[condition], codegen::Program::kZero);
        if (b == Graph::kZero) return program_.apply(Code::bit_and, result, mask_, places_[c]);
        program_.apply(Code::bit_and_not, c == Graph::kZero ? result : part_, mask_, places_[b]);
        if (c == Graph::kZero) return;
        program_.apply(Code::bit_and, mask_, mask_, places_[c]);
        program_.apply(Code::bit_xor, result, mask_, part_);
    }

    void compute(const Node& node, Place result) {
        const Place a = places_[node.x[0]];
        const Place b = places_[node.operands().back()];
        const Place sign = codegen::Program::kZero;
        const auto apply = [&](Code code) { program_.apply(code, result, a, b); };
        const auto compare = [&](Code code) {
            program_.apply(code, mask_, a, b);
            program_.apply(Code::bit_and, result, mask_, one_);
        };
        switch (node.op) {
            // clang-format off
            case Op::add: return apply(Code::add);
            case Op::subtract: return apply(Code::subtract);
            case Op::multiply: return apply(Code::multiply);
            case Op::divide: return apply(Code::divide);
            case Op::min: return apply(Code::min);
            case Op::max: return apply(Code::max);
            case Op::sqrt: return apply(Code::sqrt);
            case Op::floor: return apply(Code::floor);
            case Op::less: return compare(Code::less);
            case Op::less_equal: return compare(Code::less_equal);
            case Op::equal: return compare(Code::equal);
            case Op::negate: return program_.apply(Code::bit_xor, result, a, sign);
            case Op::abs: return program_.apply(Code::bit_and_not, result, sign, a);
            case Op::select: return select(node, result);
            // clang-format on
            case Op::interval:
                return call({in_each_lane<interval_of>, &graph_.tables[node.x[1]]}, result, a, a);
            case Op::entry:
                return call({in_each_lane<entry_of>, &graph_.tables[node.x[1]].columns[node.x[2]]}, result, a,
                            a);
            default:
                return call({shape_.lanes == 1 ? scalar_form(node.op) : vector_form(node.op)}, result, a, b);
        }
    }

    const Graph& graph_;
    const Shape shape_;
    const Index held_;
    codegen::Program program_;
    const Place t_ = program_.argument(codegen::Kind::varying);
    const Place y_ = program_.argument(codegen::Kind::varying);
    const Place yp_ = program_.argument(codegen::Kind::varying);
    const Place p_ =
        program_.argument(shape_.has_own_parameters ? codegen::Kind::varying : codegen::Kind::uniform);
    const Place out_ = program_.argument(codegen::Kind::varying);
    const Place one_ = program_.constant(1);
    const Place mask_ = program_.temporary();  ///< this and the next last for one node
    const Place part_ = program_.temporary();
    std::vector<Place> places_;
    std::vector<Place> free_;
};

}  // namespace

codegen::Program lower(const Graph& graph, std::span<const Id> results, Shape shape, Index held) {
    if (std::ssize(results) * shape.stride > Place::kOffsets) throw std::bad_alloc();
    return Lowering(graph, shape, held).run(results);
}

}  // namespace stiffrk::model
