#include "codegen/steps.hpp"

namespace stiffrk::codegen {
namespace {

std::vector<Step> expand(const Program& program) {
    std::vector<Step> steps;
    steps.reserve(static_cast<size_t>(program.operations()));
    const auto add_product = [&](Place result, Place start, Place a, Place b, bool is_negated = false) {
        if (start == Program::kZero && !is_negated)
            steps.push_back({Op::multiply, false, {result}, {a}, {b}, {a}});
        else
            steps.push_back({Op::sum, is_negated, {result}, {a}, {b}, {start}});
    };
    const Term* term = program.terms().data();
    for (auto [op, terms, result, a, b] : program.instructions()) {
        if (terms == 0) steps.push_back({op, false, {result}, {a}, {b}, {a}});
        for (const Term* const end = term + terms; term != end; ++term) {
            add_product(result, a, term->left, term->right);
            a = result;
            if (op != Op::complex_sum) continue;
            const Place result_im = program.imaginary(result);
            const Place left_im = program.imaginary(term->left);
            const Place right_im = program.imaginary(term->right);
            add_product(result_im, b, term->left, right_im);
            add_product(result, result, left_im, right_im, true);
            add_product(result_im, result_im, left_im, term->right);
            b = result_im;
        }
    }
    return steps;
}

}  // namespace

std::vector<Step> list_steps(const Program& program) {
    std::vector<Step> steps = expand(program);

    std::array<std::vector<uint32_t>, kMostArrays> next_reads;
    for (int k = 0; k < program.arrays(); ++k)
        next_reads[k].assign(static_cast<size_t>(program.extent(k)),
                             k == kTemporaries ? Use::kNever : Use::kAfterRun);
    const auto next_read = [&](const Use& use) -> uint32_t& {
        return next_reads[use.place.array()][use.place.offset()];
    };
    for (auto number = static_cast<uint32_t>(steps.size()); number-- > 0;) {
        Step& step = steps[number];
        step.result.next = next_read(step.result);
        next_read(step.result) = Use::kNever;
        for (Use* use : {&step.a, &step.b, &step.start}) use->next = next_read(*use);
        for (Use* use : {&step.a, &step.b, &step.start}) next_read(*use) = number;
    }
    return steps;
}

}  // namespace stiffrk::codegen
