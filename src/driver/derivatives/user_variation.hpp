// J S + df/dp from the user's callbacks, at the points of a step.
//
// J S is a product with a matrix at each point: the user's Jacobian, or one by differences where that takes
// fewer calls than the columns would. Otherwise it is a difference along S. A matrix that may be rough, or
// may lack entries, is compared with such a difference in each step.
#pragma once

#include "driver/derivatives/front_finder.hpp"
#include "driver/history.hpp"
#include "driver/system/user_system.hpp"
#include "problem/variation.hpp"

namespace stiffrk {

class UserVariation final : public Variation {
  public:
    /// Refers to both arguments, and makes itself that of the system's problem. Throws std::bad_alloc.
    UserVariation(const Config& config, UserSystem& system);

    /// Sets the scales and the initial values.
    void start(const double* y);
    void place(int k, double tau, const double* y, const double* slope) override;
    int linearise(int count, const double* sizes) override;
    int apply(int k, Index column, const double* value, const double* slope, bool is_correction,
              double* out) override;
    int linearise_twin() override;
    void widen() override;
    void confine(Index column) override { f.confine(column); }
    int look_for_front(const Chord& chord, bool& is_unresolved) override;

    /// The polynomial of a column in the step just accepted.
    DenseOutput dense_of(const Piece& piece, Index column) const;
    /// Sets a work vector for each column, at local time tau of that step.
    void evaluate(const Piece& piece, double tau, double* out) const;

    /// Whether the user's J has passed its check in the latest attempt.
    bool uses_matrices() const { return uses_matrices_; }

    /// A jump of f within the latest attempt that moves with a column.
    struct Jump {
        double t;
        Index row;
        Index column;
    };
    std::optional<Jump> jump;

    ColumnTable about;
    Linearisation f;
    FrontFinder front;

  private:
    struct Point {
        Operands at;
        double* y;
        double* slope;
        double* f;
        // Of the column in hand, if J S is a difference: the last direction, and its result.
        double* value;
        double* value_slope;
        double* product;
        Buffer forcing{};  ///< df/dp for each column that has a parameter
        OwnedMatrix jacobian{};
        std::optional<Multiplier> multiplier{};
    };

    int find_jacobian(Point& point);
    int multiply(const Point& point, const double* v, double* out);
    int check_jacobian(const Point& point);
    int is_users_own(const Point& point, bool& is_own);
    int measure_noise_if_unknown();
    int find_forcing(Point& point);

    const Config& config_;
    UserSystem& system_;
    const Index n_;
    const Index stride_;
    const bool has_jacobian_;
    const ColumnGroups groups_;  ///< none unless J is formed by differences
    const bool has_matrices_;
    VectorPool pool_;
    Buffer delays_;
    std::vector<Range> atol_shares_;
    std::vector<Point> points_;          ///< and the twin
    std::vector<Increment> increments_;  ///< for each group
    Increment check_increment_;
    Buffer all_forcing_;  ///< as the user's callback gives it
    double* const direction_;
    double* const slope_direction_;
    double* const terms_;
    double* const expected_;
    bool uses_forcing_ = false;  ///< the user's df/dp, in this step
    bool knows_noise_ = false;   ///< of f, in this step
    uint64_t twins_ = 0;
    int widenings_ = 0;
    bool uses_matrices_ = false;  ///< in this step
};

}  // namespace stiffrk
