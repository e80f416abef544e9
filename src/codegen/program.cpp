#include "codegen/program.hpp"

namespace stiffrk::codegen {

Program::Program(Index lanes) : lanes_(lanes) { constant(-0.0); }

Place Program::argument(Kind kind) {
    if (arrays_ == kMostArrays) throw std::bad_alloc();
    if (kind == Kind::uniform) uniform_ |= 1 << arrays_;
    return {static_cast<uint32_t>(arrays_++)};
}

Place Program::temporary(Index count) {
    const Place first = Place{kTemporaries} + extents_[kTemporaries];
    touch(first + (count - 1) * lanes_);
    return first;
}

Place Program::constant(double value) {
    const Place place = Place{kConstants} + std::ssize(constants_);
    touch(place);
    constants_.push_back(value);
    return place;
}

void Program::touch(Place place) {
    const Index end = place.offset() + (is_uniform(place.array()) ? 1 : lanes_);
    if (end > Place::kOffsets) throw std::bad_alloc();
    extents_[place.array()] = std::max(extents_[place.array()], end);
}

void Program::apply(Op op, Place result, Place a, Place b) {
    for (const Place place : {result, a, b}) touch(place);
    instructions_.push_back({op, 0, result, a, b});
    ++operations_;
}

void Program::add_term(Instruction sum, bool continues, Term term) {
    constexpr uint32_t kMostTerms = (1 << 24) - 1;
    Instruction* const last = instructions_.empty() ? nullptr : &instructions_.back();
    if (continues && last != nullptr && last->op == sum.op && last->result == sum.result &&
        last->terms < kMostTerms && terms_.back().left.array() == term.left.array() &&
        terms_.back().right.array() == term.right.array()) {
        ++last->terms;
    } else {
        for (const Place place : {sum.result, sum.a, sum.b}) touch(place);
        instructions_.push_back(sum);
    }
    terms_.push_back(term);
}

void Program::add_product(Place result, Place start, Place left, Place right) {
    for (const Place place : {left, right}) touch(place);
    add_term({Op::sum, 1, result, start, start}, start == result && left != result && right != result,
             {left, right});
    ++operations_;
}

void Program::add_complex_product(Place result, Place start_re, Place start_im, Place left, Place right) {
    for (const Place place : {result, left, right}) touch(imaginary(place));
    add_term({Op::complex_sum, 1, result, start_re, start_im},
             start_re == result && start_im == imaginary(result), {left, right});
    operations_ += 4;
}

}  // namespace stiffrk::codegen
