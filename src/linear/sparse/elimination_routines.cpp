// Writes the programs of an Elimination. Each entry of the factors is formed once, from its entry of J and a
// sum of products of earlier ones, so that it stays in a register meanwhile.
#include "linear/sparse/elimination.hpp"

namespace stiffrk {
namespace {

using codegen::Kind;
using codegen::Op;
using codegen::Place;
using codegen::Program;
using Row = FactorPattern::Row;

constexpr Place kZero = Program::kZero;

/// The parts of a number. A real one has kZero for the second.
struct Parts {
    Place re = kZero;
    Place im = kZero;
};

/// Arithmetic on the numbers of a program, whether they are real or complex.
class Writer {
  public:
    Writer(Index lanes, bool is_complex) : program(lanes), is_complex_(is_complex) {}

    bool is_complex() const { return is_complex_; }
    Index pitch() const { return (is_complex() ? 2 : 1) * program.lanes(); }
    Place temporary() { return program.temporary(is_complex() ? 2 : 1); }
    Parts parts(Place number) const { return {number, is_complex() ? program.imaginary(number) : kZero}; }

    void copy(Place result, Parts value) {
        program.copy(result, value.re);
        if (is_complex()) program.copy(program.imaginary(result), value.im);
    }

    /// result = start + left right
    Parts add_product(Place result, Parts start, Place left, Place right) {
        if (is_complex())
            program.add_complex_product(result, start.re, start.im, left, right);
        else
            program.add_product(result, start.re, left, right);
        return parts(result);
    }

    /// The value is real, or else it is the parts of a number.
    void multiply(Place result, Parts value, Place factor) {
        if (value.im != kZero) return void(add_product(result, {}, value.re, factor));
        program.apply(Op::multiply, result, value.re, factor);
        if (is_complex())
            program.apply(Op::multiply, program.imaginary(result), value.re, program.imaginary(factor));
    }

    /// result = |value|^2
    void square(Place result, Parts value) {
        program.apply(Op::multiply, result, value.re, value.re);
        if (is_complex()) program.add_product(result, result, value.im, value.im);
    }

    Program program;

  private:
    const bool is_complex_;
};

class FactorWriter : Writer {
  public:
    /// Lanes that share their J have complex shifts.
    FactorWriter(const FactorPattern& pattern, Index lanes, Kind jacobian)
        : Writer(lanes, lanes > 1 && jacobian == Kind::uniform),
          pattern_(pattern),
          source_(pattern.sources.begin()),
          products_(pattern.rows.size()),
          jacobian_(program.argument(jacobian)) {}

    Program write() && {
        program.copy(least_ratio_, one_);
        program.copy(range_, kZero);
        if (is_complex()) program.apply(Op::subtract, shifted_im_, kZero, program.imaginary(lambda_));
        for (const Row& row : pattern_.rows) {
            list_products(row);
            for (Index s = row.first; s < row.pivot; ++s)
                multiply(slot(s), add_products(sum_, entry_of_j(s), s),
                         slot(pattern_.rows[pattern_.columns[s]].pivot));
            write_pivot(row.pivot);
            for (Index s = row.pivot + 1; s < row.end; ++s)
                if (const Parts u = add_products(slot(s), entry_of_j(s), s); u.re != slot(s))
                    copy(slot(s), u);
        }
        return std::move(program);
    }

  private:
    Place slot(Index s) const { return factors_ + s * pitch(); }

    /// Each multiplier meets the entries of U in its column's row.
    void list_products(const Row& row) {
        for (Index left = row.first; left < row.pivot; ++left) {
            const Row& above = pattern_.rows[pattern_.columns[left]];
            for (Index right = above.pivot + 1; right < above.end; ++right)
                products_[pattern_.columns[right]].push_back({slot(left), slot(right)});
        }
    }

    /// Call it for each slot in turn.
    Parts entry_of_j(Index s) {
        Place entry = kZero;
        for (; source_ != pattern_.sources.end() && source_->slot == s; ++source_) {
            const Place next = jacobian_ + source_->place;
            if (entry != kZero) program.apply(Op::add, own_, entry, next);
            entry = entry != kZero ? own_ : next;
        }
        return {entry};
    }

    /// Returns where the sum is: in `result`, unless the slot has no products.
    Parts add_products(Place result, Parts start, Index s) {
        std::vector<codegen::Term>& terms = products_[pattern_.columns[s]];
        for (const auto [left, right] : terms) start = add_product(result, start, left, right);
        terms.clear();
        return start;
    }

    void write_pivot(Index s) {
        program.apply(Op::subtract, own_, entry_of_j(s).re, lambda_);
        const Parts own{own_, is_complex() ? shifted_im_ : kZero};
        const Parts c = add_products(sum_, own, s);
        if (is_complex()) {
            square(size_, c);
            program.apply(Op::divide, per_size_, one_, size_);
            program.apply(Op::multiply, program.imaginary(slot(s)), c.im, per_size_);
            program.apply(Op::subtract, ratio_, kZero, c.re);
            program.apply(Op::multiply, slot(s), ratio_, per_size_);
            program.apply(Op::add, size_, size_, per_size_);
            program.apply(Op::add, range_, range_, size_);
            if (c.re == own.re) return;
            square(ratio_, own);
            program.apply(Op::multiply, ratio_, ratio_, per_size_);
        } else {
            program.apply(Op::divide, slot(s), minus_one_, c.re);
            program.add_product(range_, range_, c.re, slot(s));
            if (c.re == own.re) return;
            program.apply(Op::multiply, ratio_, own.re, slot(s));
            square(ratio_, {ratio_});
        }
        program.apply(Op::min, least_ratio_, least_ratio_, ratio_);
    }

    const FactorPattern& pattern_;
    std::vector<FactorPattern::Source>::const_iterator source_;
    std::vector<std::vector<codegen::Term>> products_;  ///< of the present row, by column

    const Place jacobian_;
    const Place lambda_ = program.argument(Kind::varying);
    const Place factors_ = program.argument(Kind::varying);
    const Place least_ratio_ = program.argument(Kind::varying);
    const Place range_ = least_ratio_ + program.lanes();
    const Place one_ = program.constant(1);
    const Place minus_one_ = program.constant(-1);
    const Place sum_ = temporary();
    const Place own_ = program.temporary();
    const Place shifted_im_ = program.temporary();  ///< of J_ii - lambda
    const Place size_ = program.temporary();
    const Place per_size_ = program.temporary();
    const Place ratio_ = program.temporary();
};

/// The slots lie `pitch` doubles apart. The newest unknown enters each sum last.
Program write_solve(const FactorPattern& pattern, Writer writer, Index pitch) {
    const Place factors = writer.program.argument(Kind::varying);
    const Place b = writer.program.argument(Kind::varying);
    const Place sum = writer.temporary();
    const auto slot = [&](Index s) { return factors + s * pitch; };
    const auto unknown = [&](const Row& row) { return b + row.unknown * writer.pitch(); };
    const auto unknown_at = [&](Index s) { return unknown(pattern.rows[pattern.columns[s]]); };

    for (const Row& row : pattern.rows)
        for (Index s = row.first; s < row.pivot; ++s)
            writer.add_product(unknown(row), writer.parts(unknown(row)), slot(s), unknown_at(s));
    for (auto row = pattern.rows.rbegin(); row != pattern.rows.rend(); ++row) {
        Parts value = writer.parts(unknown(*row));
        for (Index s = row->end - 1; s > row->pivot; --s)
            value = writer.add_product(sum, value, slot(s), unknown_at(s));
        if (writer.is_complex() && value.re != sum) {  // a complex product cannot overwrite its factor
            writer.copy(sum, value);
            value = writer.parts(sum);
        }
        writer.multiply(unknown(*row), value, slot(row->pivot));
    }
    return std::move(writer.program);
}

}  // namespace

Program write_lane_factor(const FactorPattern& pattern, Index lanes) {
    return FactorWriter(pattern, lanes, Kind::varying).write();
}

Program write_lane_solve(const FactorPattern& pattern, Index lanes) {
    return write_solve(pattern, {lanes, false}, lanes);
}

EliminationRoutines::EliminationRoutines(const FactorPattern& pattern, Index lanes)
    : factor(FactorWriter(pattern, lanes, Kind::uniform).write()),
      solve(lanes == 1 ? Program(1) : write_solve(pattern, {lanes, true}, 2 * lanes)),
      solve_real(write_solve(pattern, {1, false}, lanes == 1 ? 1 : 2 * lanes)) {}

}  // namespace stiffrk
