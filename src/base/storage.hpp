// Index type, the precision of a double, padding rule and aligned storage.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <new>

namespace stiffrk {

using Index = std::ptrdiff_t;

inline constexpr double kEpsilon = 0x1p-52;
inline constexpr double kRootEpsilon = 0x1p-26;

/// Doubles in a cache line, which is also the widest vector.
inline constexpr Index kTile = 8;

constexpr Index round_up(Index n, Index multiple) { return (n + multiple - 1) / multiple * multiple; }

/// The length of a work vector of n numbers. Kernels read and write the padding, which holds zeros.
constexpr Index padded(Index n) { return n <= 2 ? 2 : n <= 4 ? 4 : round_up(n, kTile); }

/// a * b for sizes. Throws std::bad_alloc for a product that no machine could hold, so that a few
/// results can still be added and converted to bytes without overflow.
inline Index size_product(Index a, Index b) {
    constexpr Index kLargest = Index{1} << 52;
    if (b > 0 && a > kLargest / b) throw std::bad_alloc();
    return a * b;
}

inline bool all_finite(const double* v, Index n) {
    return std::all_of(v, v + n, [](double x) { return std::isfinite(x); });
}

/// An array of doubles that starts on a cache line.
class Buffer {
  public:
    Buffer() = default;
    /// Filled with zeros. A large one gets them from the system, so that unused vectors cost no memory.
    explicit Buffer(Index size) : Buffer(size, size >= kLeastLazySize) {
        if (size < kLeastLazySize) std::fill_n(data(), size, 0.0);
    }

    /// Not filled, so that pages which are never written cost no memory.
    static Buffer uninitialised(Index size) { return {size, false}; }

    double* data() const { return data_; }
    Index size() const { return size_; }
    double& operator[](Index i) const { return data_[i]; }

  private:
    static constexpr Index kLeastLazySize = Index{1} << 20;

    Buffer(Index size, bool is_lazy) : size_(size) {
        auto bytes = static_cast<std::size_t>(size_product(size + kTile, sizeof(double)));
        block_ = {is_lazy ? std::calloc(bytes, 1) : ::operator new(bytes), Release{is_lazy}};
        void* start = block_.get();
        if (start == nullptr) throw std::bad_alloc();
        data_ = static_cast<double*>(std::align(kTile * sizeof(double), 0, start, bytes));
    }

    struct Release {
        bool is_lazy;
        void operator()(void* block) const { is_lazy ? std::free(block) : ::operator delete(block); }
    };
    std::unique_ptr<void, Release> block_{nullptr, Release{false}};
    double* data_ = nullptr;
    Index size_ = 0;
};

/// Hands out consecutive groups of work vectors from one zeroed block.
class VectorPool {
  public:
    VectorPool(Index count, Index stride) : buffer_(size_product(count, stride)), stride_(stride) {}
    double* take(Index count = 1) {
        double* first = buffer_.data() + taken_ * stride_;
        taken_ += count;
        return first;
    }

  private:
    Buffer buffer_;
    Index stride_;
    Index taken_ = 0;
};

}  // namespace stiffrk
