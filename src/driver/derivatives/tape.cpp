#include "driver/derivatives/tape.hpp"

#include <utility>

#include "driver/system/bound_model.hpp"

namespace stiffrk {
namespace {

/// What the allocator adds to a block, and a Buffer for its alignment.
constexpr Index kBlockBytes = 96;
/// A checkpoint needs a step that is so many times as long as the spacing of t.
constexpr double kLeastRoundings = 1e4;

template <class T>
Index bytes_of(const std::vector<T>& values) {
    return kBlockBytes + std::ssize(values) * Index{sizeof(T)};
}

Index bytes_of(const Tape::Jump& jump) {
    Index bytes = kBlockBytes + bytes_of(jump.delays) + bytes_of(jump.handlers) + bytes_of(jump.slope_after);
    for (const Tape::Delay& delay : jump.delays) bytes += bytes_of(delay.terms) + bytes_of(delay.slope);
    for (const Terms& terms : jump.handlers) bytes += bytes_of(terms);
    return bytes;
}

}  // namespace

void Tape::start(const double* y) {
    steps_.clear();
    checkpoints_.assign(1, {.t = 0, .h = 0, .number = 0, .jumps = 0, .y = {y, y + config_.n}, .probe = {}});
    parameters_.assign(config_.sensitivities.parameters.begin(), config_.sensitivities.parameters.end());
    jump_.reset();
    jumps_ = first_kept_ = recent_steps_ = recent_bytes_ = bytes_ = 0;
    spacing_ = 1;
    goes_on_ = false;
}

Tape::Jump& Tape::next_jump() {
    if (!jump_) jump_ = std::make_unique<Jump>();
    return *jump_;
}

void Tape::add_delay(const Terms& terms, const double* slope, double factor, bool moves_time) {
    Delay delay{terms, {slope, slope + config_.n}, moves_time};
    for (double& value : delay.slope) value *= factor;
    next_jump().delays.push_back(std::move(delay));
}

void Tape::add_handler(const Terms& terms) { next_jump().handlers.push_back(terms); }

/// If there are too many, every other one goes. The run between two then has checkpoints of its own.
void Tape::add_checkpoint(const Piece& piece, const DenseOutput& probe) {
    const std::vector<double> zeros(config_.n);
    Checkpoint point{piece.t_begin, std::abs(piece.dense.h), checkpoints_.back().number + 1, jumps_, zeros,
                     zeros};
    piece.dense.evaluate(config_.n, piece.dense.t_old, point.y.data(), nullptr);
    probe.evaluate(config_.n, piece.dense.t_old, point.probe.data(), nullptr);
    checkpoints_.push_back(std::move(point));
    recent_steps_ = recent_bytes_ = 0;
    if (first_kept_ > 0) drop_earlier_steps();
    for (; first_kept_ > 0; spacing_ *= 2) {
        const int64_t last = checkpoints_.back().number;
        std::erase_if(checkpoints_, [&](const Checkpoint& each) {
            return each.number % spacing_ != 0 && each.number != last;
        });
        first_kept_ = std::ssize(checkpoints_) - 1;
        if (first_kept_ < 3 || checkpoint_bytes() < quarter()) break;
    }
}

Index Tape::checkpoint_bytes() const {
    return std::ssize(checkpoints_) * 2 * (Index{sizeof(Checkpoint)} + bytes_of(checkpoints_[0].y));
}

Index Tape::spare_bytes() const {
    return std::max<Index>(1, config_.sensitivities.adjoint_bytes - bytes_ - checkpoint_bytes());
}

void Tape::drop_earlier_steps() {
    steps_.erase(steps_.begin(), steps_.end() - recent_steps_);
    first_kept_ = std::ssize(checkpoints_) - 1;
    bytes_ = recent_bytes_;
}

void Tape::add_step(const Piece& piece, bool goes_on, const double* slope_after, const DenseOutput& probe) {
    const Index n = config_.n;
    const DenseOutput& dense = piece.dense;
    if (steps_.empty()) checkpoints_[0].t = piece.t_begin;
    Step step{piece,
              Buffer::uninitialised((dense.degree + 1) * n),
              system_.clock,
              steps_.empty() ? nullptr : steps_.back().switches,
              std::move(jump_),
              !std::exchange(goes_on_, goes_on),
              Index{sizeof(Step)} + kBlockBytes + (dense.degree + 1) * n * Index{sizeof(double)}};
    for (int k = 0; k <= dense.degree; ++k)
        std::copy_n(dense.blocks + k * dense.stride, n, step.blocks.data() + k * n);
    step.piece.dense.blocks = step.blocks.data();
    step.piece.dense.stride = n;
    if (const HeldSwitches* const held = system_.model() != nullptr ? &system_.model()->switches() : nullptr;
        held != nullptr && !held->empty() && !(step.switches && held->has(*step.switches))) {
        step.switches = std::make_shared<HeldSwitches::Setting>(held->setting());
        step.bytes += kBlockBytes + bytes_of(step.switches->values) + bytes_of(step.switches->is_free);
    }
    if (step.jump) {
        if (std::ranges::any_of(step.jump->delays, &Delay::moves_time))
            step.jump->slope_after.assign(slope_after, slope_after + n);
        step.bytes += bytes_of(*step.jump);
        jumps_ += std::ssize(step.jump->handlers);
    }

    if (recent_bytes_ + 2 * step.bytes > quarter() && goes_on && !step.is_first &&
        std::abs(dense.h) > kLeastRoundings * kEpsilon * std::abs(piece.t_begin))
        add_checkpoint(piece, probe);
    if (bytes_ + step.bytes > 3 * quarter()) drop_earlier_steps();
    if (bytes_ + step.bytes > 3 * quarter())
        refuse(STIFFRK_OUT_OF_MEMORY,
               "at t = %.16g, the memory for the adjoint is too small to reach the next checkpoint; allow "
               "more bytes",
               piece.t_begin);
    ++recent_steps_;
    recent_bytes_ += step.bytes;
    bytes_ += step.bytes;
    steps_.push_back(std::move(step));
}

}  // namespace stiffrk
