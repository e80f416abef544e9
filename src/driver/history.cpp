#include "driver/history.hpp"

namespace stiffrk {

// The time goes in last, so that an entry for which memory ran out does not count.
void Series::add(double t, int32_t label, const double* y, Index n) {
    shrink(size(), n);
    states.insert(states.end(), y, y + n);
    labels.push_back(label);
    times.push_back(t);
}

void Series::shrink(Index count, Index n) {
    times.resize(count);
    labels.resize(count);
    states.resize(count * n);
}

void Series::cut(double t, double direction, Index n) {
    Index count = size();
    while (count > 0 && (times[count - 1] - t) * direction > 0) --count;
    shrink(count, n);
}

void Pieces::clear() {
    pieces_.clear();
    numbers_.clear();
}

void Pieces::add(const Piece& piece, Index n) {
    const DenseOutput& dense = piece.dense;
    Kept kept{piece, std::ssize(numbers_)};
    kept.piece.dense.stride = n;
    numbers_.insert(numbers_.end(), dense.nodes, dense.nodes + dense.degree);
    for (int k = 0; k <= dense.degree; ++k) {
        const double* block = dense.blocks + k * dense.stride;
        numbers_.insert(numbers_.end(), block, block + n);
    }
    pieces_.push_back(kept);
}

void Pieces::cut(double t, double direction) {
    if (empty()) return;
    Piece& last = pieces_.back().piece;
    if ((last.t_end - t) * direction <= 0) return;
    last.tau_end = last.local(t);
    last.t_end = t;
}

Piece Pieces::find(double t, double direction) const {
    const auto kept = std::partition_point(pieces_.begin(), pieces_.end() - 1, [&](const Kept& k) {
        return (k.piece.t_end - t) * direction < 0;
    });
    Piece piece = kept->piece;
    piece.dense.nodes = numbers_.data() + kept->offset;
    piece.dense.blocks = piece.dense.nodes + piece.dense.degree;
    return piece;
}

}  // namespace stiffrk
