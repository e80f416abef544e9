// Planar mechanisms of index 3 from the IVP test set.
#include <cmath>

#include "testproblems/catalogue.hpp"
#include "testproblems/define.hpp"
#include "testproblems/dual.hpp"

namespace stiffrk::testproblems {
namespace {

using std::cos;
using std::sin;
using std::sqrt;

/// A vector in the plane.
template <class T>
struct Planar {
    T x, y;

    static Planar at_angle(const T& angle) { return {cos(angle), sin(angle)}; }
    /// Rotated by a right angle: the derivative of a rigid arm by its angle.
    [[nodiscard]] Planar turned() const { return {-y, x}; }
    void store(T* to) const { to[0] = x, to[1] = y; }

    friend Planar operator+(const Planar& a, const Planar& b) { return {a.x + b.x, a.y + b.y}; }
    friend Planar operator-(const Planar& a, const Planar& b) { return {a.x - b.x, a.y - b.y}; }
    friend Planar operator*(const T& factor, const Planar& a) { return {factor * a.x, factor * a.y}; }
    friend T dot(const Planar& a, const Planar& b) { return a.x * b.x + a.y * b.y; }
    friend T torque(const Planar& arm, const Planar& force) { return arm.x * force.y - arm.y * force.x; }
};

/// The force on the far end of a spring of unit stiffness that spans `span`.
template <class T>
Planar<T> spring_force(double rest_length, const Planar<T>& span) {
    const T length = sqrt(dot(span, span));
    return ((rest_length - length) / length) * span;
}

/// A car's axis on two springs, while the right wheel rolls over bumps. The unknowns are the positions of
/// its left and right end, their velocities, and two multipliers.
struct CarAxis {
    static constexpr int size = 10;
    static constexpr double rest_length = 0.5, bump_height = 0.1, bump_frequency = 10;
    static constexpr double end_mass = 5e-4;  ///< eps^2 M / 2 with eps = 0.01, M = 10; gravity is 1

    template <class T>
    static void f(int /*n*/, double t, const T* y, T* dydt) {
        const double bump = bump_height * sin(bump_frequency * t);
        const Planar<T> wheel{sqrt(1 - bump * bump), bump};  // the left wheel stays at the origin
        const Planar<T> left{y[0], y[1]};
        const Planar<T> right{y[2], y[3]};
        const Planar<T> weight{0, -end_mass};
        const Planar<T> axis = left - right;
        const Planar<T> thrust = (2 * y[9]) * axis;

        for (int i = 0; i < 4; ++i) dydt[i] = y[i + 4];
        (spring_force(rest_length, left) + y[8] * wheel + thrust + weight).store(dydt + 4);
        (spring_force(rest_length, right - wheel) - thrust + weight).store(dydt + 6);
        dydt[8] = dot(wheel, left);
        dydt[9] = dot(axis, axis) - 1;
    }
    static void mass(int /*n*/, auto& add) {
        for (int i = 0; i < 8; ++i) add(i, i, i < 4 ? 1 : end_mass);
    }
};

/// Andrews' squeezer: seven rigid bodies, driven by a motor against a spring. The unknowns are the angles q,
/// their speeds v and accelerations w (7 each) and six multipliers, with
///     q' = v,   v' = w,   0 = M(q) w - F(q, v) + G(q)^T lambda,   0 = g(q),   G = dg/dq.
/// The constants keep their published names: masses m, moments of inertia i, and lengths.
struct Andrews {
    static constexpr int size = 27;
    static constexpr double m1 = 0.04325, m2 = 0.00365, m3 = 0.02373, m4 = 0.00706, m5 = 0.0705, m6 = 0.00706,
                            m7 = 0.05498;
    static constexpr double i1 = 2.194e-6, i2 = 4.41e-7, i3 = 5.255e-6, i4 = 5.667e-7, i5 = 1.169e-5,
                            i6 = 5.667e-7, i7 = 1.912e-5;
    static constexpr double d = 0.028, da = 0.0115, e = 0.02, ea = 0.01421, rr = 0.007, ra = 0.00092;
    static constexpr double ss = 0.035, sa = 0.01874, sb = 0.01043, sc = 0.018, sd = 0.02;
    static constexpr double ta = 0.02308, tb = 0.00916, u = 0.04, ua = 0.01228, ub = 0.00449;
    static constexpr double zf = 0.02, zt = 0.04, fa = 0.01421;
    static constexpr double spring_stiffness = 4530, spring_length = 0.07785, motor_torque = 0.033;

    /// Two bodies joined by a hinge: an inner one on a fixed pivot, and an outer one whose angle is taken
    /// relative to it.
    struct Linkage {
        int inner, outer;  ///< the positions of their angles in q
        double inner_inertia,
            outer_inertia;  ///< about the pivot (with the outer mass on the hinge) and the hinge
        double coupling;    ///< outer mass x pivot-to-hinge distance x hinge-to-centre distance

        /// Writes M w - F of both angles. `centre` is the unit vector from the hinge to the outer body's
        /// centre of mass, in a frame whose first axis runs from the pivot to the hinge.
        template <class T>
        void inertial_torques(const Planar<T>& centre, const T* v, const T* w, T* torques) const {
            const T mutual = coupling * centre.x;
            const T gyroscopic = coupling * centre.y;
            const T mixed = outer_inertia + mutual;
            torques[inner] = (inner_inertia + mixed + mutual) * w[inner] + mixed * w[outer] -
                             gyroscopic * v[outer] * (v[outer] + 2 * v[inner]);
            torques[outer] = mixed * w[inner] + outer_inertia * w[outer] + gyroscopic * v[inner] * v[inner];
        }
        /// Adds G^T lambda for a force on the outer body's tip.
        template <class T>
        void add_load(const Planar<T>& inner_arm, const Planar<T>& outer_arm, const Planar<T>& force,
                      T* torques) const {
            torques[inner] = torques[inner] + torque(inner_arm + outer_arm, force);
            torques[outer] = torques[outer] + torque(outer_arm, force);
        }
    };
    static constexpr Linkage drive{0, 1, i1 + m1*(ra* ra) + m2*(rr* rr), i2 + m2*(da* da), m2*(rr* da)};
    static constexpr Linkage upper{4, 3, i5 + m5*(ta* ta + tb * tb) + m4*(zt* zt),
                                   i4 + m4*(e - ea) * (e - ea), m4*(zt*(e - ea))};
    static constexpr Linkage lower{6, 5, i7 + m7*(ua* ua + ub * ub) + m6*(u* u),
                                   i6 + m6*(zf - fa) * (zf - fa), m6*(u*(zf - fa))};
    static constexpr double rocker_inertia = i3 + m3 * (sa * sa + sb * sb);

    template <class T>
    static void f(int /*n*/, double /*t*/, const T* y, T* dydt) {
        using Vector = Planar<T>;
        const T *q = y, *v = y + 7, *w = y + 14, *lambda = y + 21;
        T *torques = dydt + 14, *gaps = dydt + 21;
        for (int i = 0; i < 14; ++i) dydt[i] = y[i + 7];

        // The tip of the drive meets that of the rocker on pivot B and those of two linkages on pivot A.
        const Vector pivot_a{-0.06934, -0.00227};
        const Vector pivot_b{-0.03635, 0.03273};
        const Vector crank = rr * Vector::at_angle(q[0]);
        const Vector rod = -d * Vector::at_angle(q[0] + q[1]);
        const Vector rocker_axis = Vector::at_angle(q[2]);
        const Vector rocker = ss * rocker_axis.turned();
        const Vector upper_inner = -zt * Vector::at_angle(q[4]);
        const Vector upper_outer = e * Vector::at_angle(q[3] + q[4]).turned();
        const Vector lower_inner = u * Vector::at_angle(q[6]).turned();
        const Vector lower_outer = -zf * Vector::at_angle(q[5] + q[6]);
        const Vector tip = crank + rod;
        (tip + rocker - pivot_b).store(gaps);
        (tip + upper_inner + upper_outer - pivot_a).store(gaps + 2);
        (tip + lower_inner + lower_outer - pivot_a).store(gaps + 4);

        drive.inertial_torques(T(-1) * Vector::at_angle(q[1]), v, w, torques);
        upper.inertial_torques(T(-1) * Vector::at_angle(q[3]).turned(), v, w, torques);
        lower.inertial_torques(Vector::at_angle(q[5]).turned(), v, w, torques);
        torques[0] = torques[0] - motor_torque;

        const Vector on_rocker{lambda[0], lambda[1]};
        const Vector on_upper{lambda[2], lambda[3]};
        const Vector on_lower{lambda[4], lambda[5]};
        drive.add_load(crank, rod, on_rocker + on_upper + on_lower, torques);
        upper.add_load(upper_inner, upper_outer, on_upper, torques);
        lower.add_load(lower_inner, lower_outer, on_lower, torques);

        const Vector spring_anchor{0.014, 0.072};
        const Vector spring_arm = sd * rocker_axis - sc * rocker_axis.turned();
        const Vector pull =
            spring_stiffness * spring_force(spring_length, pivot_b + spring_arm - spring_anchor);
        torques[2] = rocker_inertia * w[2] - torque(spring_arm, pull) + torque(rocker, on_rocker);
    }
    static void mass(int /*n*/, auto& add) {
        for (int i = 0; i < 14; ++i) add(i, i, 1);
    }
};

Problem car_axis(int /*n*/) {
    return define<Differentiated<CarAxis>>({.source = "a car axis on a bumpy road; IVP test set, CARAXIS",
                                            .y0 = {0, 0.5, 1, 0.5, -0.5, 0, -0.5, 0, 0, 0},
                                            .t_end = 3,
                                            .first_step = 1e-4,
                                            .layout = {.mass_lower = 0},
                                            .index2 = 4,
                                            .index3 = 2});
}

Problem andrews(int /*n*/) {
    std::vector<double> y0 = {-0.06171389001427645, 0,
                              0.45527981916307038,  0.22266839016588588,
                              0.48736497954384255,  -0.22266839016588588,
                              1.2305474445498212};
    y0.resize(Andrews::size);
    y0[14] = 14222.443919954114, y0[15] = -10666.832939965585;
    y0[21] = 98.566870396241090, y0[22] = -6.1226883442556627;
    return define<Differentiated<Andrews>>({.source = "Andrews' squeezing mechanism; IVP test set, ANDREWS",
                                            .y0 = y0,
                                            .t_end = 0.03,
                                            .layout = {.mass_lower = 0},
                                            .index2 = 7,
                                            .index3 = 13});
}

}  // namespace

std::vector<Recipe> multibody_problems() { return {{"caraxis", car_axis}, {"andrews", andrews}}; }

}  // namespace stiffrk::testproblems
