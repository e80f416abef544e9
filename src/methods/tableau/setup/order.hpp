// Order conditions: those of the rooted trees, and Butcher's simplifying assumptions.
#pragma once

#include "methods/tableau/setup/tableau.hpp"

namespace stiffrk::tableau {

/// A rooted tree t as one tableau sees it. Its order condition is b . phi = 1 / density.
struct Tree {
    Vector phi;    ///< the product, over the subtrees u at the root, of A phi(u)
    Vector a_phi;  ///< A phi
    double density = 1;
    int order = 1;
    int last_subtree = 0;  ///< subtrees are attached in rising order of their numbers
};

/// Grows the rooted trees of one order after another. Under C(q), a subtree of order up to q acts like so
/// many leaves. Trees with such subtrees are left out, which brings order 20 within reach.
class Forest {
  public:
    explicit Forest(const Tableau& tableau);

    /// The trees of the next order. None once there are too many, which does not happen below order 14.
    const std::vector<Tree>& grow();

  private:
    /// What a subtree u gives to its parent.
    struct Subtree {
        Vector factor;
        double density;
        int order;
    };

    const Tableau& tableau_;
    const int q_;
    std::vector<std::vector<Tree>> by_order_;
    std::vector<Subtree> subtrees_;
};

/// The order of the method with these weights.
int order_of(const Tableau& tableau, const Vector& weights);

/// The largest p, up to 2 s, with sum_i b_i c_i^(l-1) = 1 / l for l <= p.
int condition_b(const Tableau& tableau);
/// The same for sum_j A_ij c_j^(l-1) = c_i^l / l.
int condition_c(const Tableau& tableau);
/// The same for sum_i b_i c_i^(l-1) A_ij = b_j (1 - c_j^l) / l.
int condition_d(const Tableau& tableau);
int stage_order(const Tableau& tableau);

/// Whether b is a row of A.
bool is_stiffly_accurate(const Tableau& tableau);

}  // namespace stiffrk::tableau
