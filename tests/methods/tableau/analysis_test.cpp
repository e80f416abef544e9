// The generated coefficients, their analysis, and the setters of a tableau.
#include <cmath>
#include <set>

#include "methods/tableau/setup/order.hpp"
#include "support/heap.hpp"
#include "support/tableaux.hpp"

namespace stiffrk::tests {
namespace {

using testing::DoubleNear;
using testing::HasSubstr;
using testing::Pointwise;

double r_at_infinity(const TableauHandle& t) {
    const Values p = t.array(STIFFRK_TABLEAU_NUMERATOR);
    const Values q = t.array(STIFFRK_TABLEAU_DENOMINATOR);
    return p.size() < q.size() ? 0 : p.size() > q.size() ? INFINITY : p.back() / q.back();
}

/// The same method, as a user who has its coefficients in doubles would give it.
TableauHandle retyped(const TableauHandle& t) {
    TableauHandle copy;
    stiffrk_tableau_set_coefficients(
        copy, t.property(STIFFRK_TABLEAU_STAGES), t.array(STIFFRK_TABLEAU_MATRIX).data(),
        t.array(STIFFRK_TABLEAU_WEIGHTS).data(), t.array(STIFFRK_TABLEAU_NODES).data());
    return copy;
}

/// Order, B, C, D, A-stability and L-stability.
std::vector<int> summary(const TableauHandle& t) {
    std::vector<int> values;
    for (const int code : {STIFFRK_TABLEAU_ORDER, STIFFRK_TABLEAU_CONDITION_B, STIFFRK_TABLEAU_CONDITION_C,
                           STIFFRK_TABLEAU_CONDITION_D, STIFFRK_TABLEAU_A_STABLE, STIFFRK_TABLEAU_L_STABLE})
        values.push_back(t.property(code));
    return values;
}

TEST(TableauFamilies, MatchTheReferenceToTheLastBit) {
    for (auto& [name, reference] : reference_tableaux()) {
        SCOPED_TRACE(name);
        const TableauHandle t(name);
        EXPECT_EQ(t.array(STIFFRK_TABLEAU_WEIGHTS), reference["b"]);
        EXPECT_EQ(t.array(STIFFRK_TABLEAU_EMBEDDED), reference["embedded"]);
        EXPECT_EQ(t.array(STIFFRK_TABLEAU_DIAGONAL), reference["D"]);
        // An exact zero comes out as a trace, and the nodes of cash_4 are sums of doubles.
        EXPECT_THAT(t.array(STIFFRK_TABLEAU_MATRIX), Pointwise(DoubleNear(1e-28), reference["A"]));
        EXPECT_THAT(t.array(STIFFRK_TABLEAU_NODES),
                    Pointwise(DoubleNear(name == "cash_4" ? 3e-16 : 0), reference["c"]));
        EXPECT_EQ(t.property(STIFFRK_TABLEAU_ORDER), reference["order"][0]);
        EXPECT_EQ(t.property(STIFFRK_TABLEAU_STAGE_ORDER), reference["stage_order"][0]);
        EXPECT_EQ(t.property(STIFFRK_TABLEAU_A_STABLE), reference["A_stable"][0]);
        EXPECT_EQ(t.property(STIFFRK_TABLEAU_L_STABLE), reference["R_infinity"][0] == 0);
        EXPECT_NEAR(r_at_infinity(t), reference["R_infinity"][0], 1e-14);
        const Values& embedded_order = reference["embedded_order"];
        EXPECT_EQ(t.property(STIFFRK_TABLEAU_EMBEDDED_ORDER), embedded_order.empty() ? 0 : embedded_order[0]);
    }
}

TEST(TableauFamilies, HaveTheirKnownPropertiesUpToTenStages) {
    for (int s = 1; s <= 10; ++s) {
        const std::map<std::string, std::vector<int>> expected{
            {"gauss_", {2 * s, 2 * s, s, s, 1, 0}},
            {"radau_ia_", {2 * s - 1, 2 * s - 1, s - 1, s, 1, 1}},
            {"radau_iia_", {2 * s - 1, 2 * s - 1, s, s - 1, 1, 1}},
            {"lobatto_iiia_", {2 * s - 2, 2 * s - 2, s, s - 2, 1, 0}}};
        for (const auto& [stem, values] : expected) {
            if (values[0] == 0) continue;
            const TableauHandle t(stem + std::to_string(s));
            EXPECT_EQ(summary(t), values) << stem << s;
            EXPECT_EQ(summary(retyped(t)), values) << stem << s;
        }
        const TableauHandle cotes("newton_cotes_" + std::to_string(s));
        EXPECT_EQ(cotes.property(STIFFRK_TABLEAU_ORDER), s + 2 - s % 2);
        EXPECT_EQ(cotes.property(STIFFRK_TABLEAU_A_STABLE), s <= 8) << s;
    }
}

// Four of the others are A(alpha)-stable beyond 89.99 degrees.
TEST(TableauFamilies, ExactlyEightSirkMethodsAreAStable) {
    const std::set<std::pair<int, int>> stable{{1, 1}, {2, 1}, {2, 2}, {3, 2},
                                               {4, 2}, {5, 3}, {6, 3}, {8, 4}};
    for (int s = 1; s <= 10; ++s) {
        for (int q = 1; q <= s; ++q) {
            const TableauHandle t("sirk_" + std::to_string(s) + "_" + std::to_string(q));
            EXPECT_EQ(t.property(STIFFRK_TABLEAU_ORDER), s) << s << " " << q;
            EXPECT_EQ(t.property(STIFFRK_TABLEAU_L_STABLE), stable.contains({s, q})) << s << " " << q;
            EXPECT_EQ(retyped(t).property(STIFFRK_TABLEAU_L_STABLE), stable.contains({s, q}))
                << s << " " << q;
        }
    }
}

TEST(TableauFamilies, ExtrapolationGainsTwoOrdersForEachColumn) {
    for (const std::string rule : {"extrapolated_midpoint_", "extrapolated_trapezoid_"}) {
        for (int k = 2; k <= 5; ++k) {
            const TableauHandle t(rule + std::to_string(k));
            EXPECT_EQ(t.property(STIFFRK_TABLEAU_ORDER), 2 * k);
            EXPECT_EQ(t.property(STIFFRK_TABLEAU_EMBEDDED_ORDER), 2 * k - 2);
            EXPECT_EQ(t.property(STIFFRK_TABLEAU_A_STABLE), 0);
            EXPECT_NEAR(r_at_infinity(t), 1, 1e-9) << rule << k;
        }
    }
}

TEST(TableauAnalysis, GrowsEveryRootedTree) {
    const tableau::Tableau t = tableau::from_coefficients({{0.3, 0.1}, {0.2, 0.7}}, {0.5, 0.5});
    tableau::Forest forest(t);
    for (const std::size_t count : {1, 1, 2, 4, 9, 20, 48, 115, 286, 719})
        EXPECT_EQ(forest.grow().size(), count);
}

TEST(TableauAnalysis, KnowsTextbookMethods) {
    const TableauHandle rk4({{}, {0.5}, {0, 0.5}, {0, 0, 1}}, {1. / 6, 1. / 3, 1. / 3, 1. / 6});
    EXPECT_EQ(summary(rk4), (std::vector{4, 4, 1, 1, 0, 0}));
    EXPECT_THAT(rk4.array(STIFFRK_TABLEAU_NUMERATOR),
                Pointwise(DoubleNear(1e-15), Values{1, 1, 0.5, 1. / 6, 1. / 24}));
    EXPECT_EQ(rk4.array(STIFFRK_TABLEAU_DENOMINATOR), Values{1});
    // Simpson's weights meet B(4), but this A fails a tree of order 3.
    EXPECT_EQ(summary({{{}, {0.5}, {1}}, {1. / 6, 2. / 3, 1. / 6}}), (std::vector{2, 4, 1, 0, 0, 0}));
    // Lobatto IIIB, whose nodes are not its row sums, and Lobatto IIIC.
    EXPECT_EQ(summary({{{0.5}, {0.5}}, {0.5, 0.5}, {0, 1}}), (std::vector{2, 2, 0, 2, 1, 0}));
    EXPECT_EQ(summary({{{0.5, -0.5}, {0.5, 0.5}}, {0.5, 0.5}}), (std::vector{2, 2, 1, 1, 1, 1}));
    // |R| = 1 on the imaginary axis, but with a pole on the left.
    EXPECT_EQ(TableauHandle({{-0.5}}, {-1}).property(STIFFRK_TABLEAU_A_STABLE), 0);
    // Ten printed digits suffice.
    const TableauHandle printed({{0.2928932188}, {0.7071067812, 0.2928932188}}, {0.7071067812, 0.2928932188});
    EXPECT_EQ(summary(printed), (std::vector{2, 2, 1, 0, 1, 1}));
    EXPECT_EQ(printed.property(STIFFRK_TABLEAU_STIFFLY_ACCURATE), 1);
    EXPECT_EQ(rk4.property(STIFFRK_TABLEAU_STIFFLY_ACCURATE), 0);
}

TEST(TableauAnalysis, FollowsTheNodesOfACollocationMethod) {
    TableauHandle t;
    for (const double c : {0.3, 0.4999, 0.5, 0.75}) {
        ASSERT_EQ(stiffrk_tableau_set_nodes(t, 3, Values{0, c, 1}.data()), STIFFRK_OK);
        EXPECT_THAT(t.array(STIFFRK_TABLEAU_NUMERATOR),
                    Pointwise(DoubleNear(1e-15), Values{1, (2 - c) / 3, (1 - c) / 6}));
        EXPECT_THAT(t.array(STIFFRK_TABLEAU_DENOMINATOR),
                    Pointwise(DoubleNear(1e-15), Values{1, -(1 + c) / 3, c / 6}));
        EXPECT_EQ(t.property(STIFFRK_TABLEAU_A_STABLE), c >= 0.5) << c;
        EXPECT_EQ(t.property(STIFFRK_TABLEAU_ORDER), c == 0.5 ? 4 : 3);
    }
}

TEST(TableauSetters, RefuseBadInputAndChangeNothing) {
    TableauHandle t("lobatto_iiia_2");
    const auto refuses = [&](stiffrk_status status, const char* text) {
        EXPECT_EQ(status, STIFFRK_BAD_OPTION);
        EXPECT_THAT(stiffrk_tableau_message(t), HasSubstr(text));
        EXPECT_EQ(t.array(STIFFRK_TABLEAU_NODES), (Values{0, 1}));
    };
    const Values ones(4, 1);
    refuses(stiffrk_tableau_set_name(t, "gauss_11"), "\"gauss_11\" but must be one of gauss_S");
    refuses(stiffrk_tableau_set_name(t, nullptr), "name must not be NULL");
    refuses(stiffrk_tableau_set_nodes(t, 2, ones.data()), "c[1] is 1 but must be distinct");
    refuses(stiffrk_tableau_set_nodes(t, 13, ones.data()), "stages is 13 but must be from 1 to 12");
    refuses(stiffrk_tableau_set_coefficients(t, 0, ones.data(), ones.data(), nullptr), "stages is 0");
    refuses(stiffrk_tableau_set_coefficients(t, 2, nullptr, ones.data(), nullptr), "a must not be NULL");
    refuses(stiffrk_tableau_set_coefficients(t, 2, ones.data(), Values{1, NAN}.data(), nullptr),
            "b[1] is nan");
    refuses(stiffrk_tableau_set_embedded(t, ones.data()), "the sum of the embedded weights is 2");
    refuses(stiffrk_tableau_set_embedded(t, Values{0.5, 0.5}.data()),
            "distance of the embedded weights from b is 0");
    refuses(stiffrk_tableau_set_diagonal(t, ones.data()), "diagonal[0] is 1 but must be 0 where");
    EXPECT_EQ(stiffrk_tableau_set_name(t, "Gauss_3"), STIFFRK_OK);
    EXPECT_STREQ(stiffrk_tableau_message(t), "");

    Values room{7, 7, 7};
    EXPECT_EQ(stiffrk_tableau_array(t, STIFFRK_TABLEAU_NODES, 2, room.data()), 3);
    EXPECT_THAT(room, testing::ElementsAre(testing::_, 0.5, 7));
    EXPECT_EQ(stiffrk_tableau_array(t, 7, 0, nullptr), -1);
    EXPECT_EQ(t.property(10), -1);
    EXPECT_EQ(stiffrk_tableau_property(nullptr, STIFFRK_TABLEAU_ORDER), -1);
    EXPECT_EQ(stiffrk_tableau_set_name(nullptr, "gauss_1"), STIFFRK_BAD_OPTION);
    EXPECT_EQ(stiffrk_tableau_set_embedded(TableauHandle(), ones.data()), STIFFRK_BAD_OPTION);

    HeapWatch heap;
    heap.fail_from = 20;
    const stiffrk_status status = stiffrk_tableau_set_name(t, "gauss_4");
    heap.fail_from = INT64_MAX;
    EXPECT_EQ(status, STIFFRK_OUT_OF_MEMORY);
    EXPECT_EQ(t.property(STIFFRK_TABLEAU_ORDER), 6);
}

}  // namespace
}  // namespace stiffrk::tests
