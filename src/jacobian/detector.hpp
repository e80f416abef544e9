// Keeps the detected pattern of a Jacobian up to date.
#pragma once

#include "jacobian/pattern_search.hpp"

namespace stiffrk {

/// An entry that the pattern lacks is either lost or put down to another column of its colour. Both show in a
/// probe that moves all variables, and the rows in which they do are searched again. A pattern never shrinks.
///
/// The functions return a negative code from f, or else 0, and throw std::bad_alloc.
class Detector {
  public:
    Detector(System& system, Index n);

    /// Adds to the pattern all that f depends on near the point, and forgets every earlier search.
    int detect(const JacobianPoint& point, const Tolerances& tolerances, SparseMatrix& pattern);
    /// Tests the Jacobian that `differences` has just taken, for so many calls of f. Leaves `larger` empty
    /// unless the pattern lacks an entry.
    int review(const JacobianPoint& point, const Tolerances& tolerances, Differences& differences,
               const MatrixView& jacobian, const SparseMatrix& pattern, Index calls, SparseMatrix& larger);

  private:
    Index find_suspects(const JacobianPoint& point, const Tolerances& tolerances,
                        const Differences& differences, const MatrixView& jacobian);

    System& system_;
    const Index n_;
    PatternSearch search_;
    VectorPool pool_{4, n_};
    double* const misses_ = pool_.take();
    double* const terms_ = pool_.take();
    double* const leeway_ = pool_.take();
    double* const changes_ = pool_.take();
    std::vector<int32_t> suspects_;
    int64_t spent_ = 0;     ///< calls for Jacobians since the last search
    int64_t patience_ = 0;  ///< after so many, suspects are searched without further evidence
    bool misled_ = false;   ///< the last search found nothing, though a row seemed to have more
};

}  // namespace stiffrk
