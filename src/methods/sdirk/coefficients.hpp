// The two five-stage SDIRK methods of order 4 from Hairer and Wanner's SDIRK4, in terms of the increments
// z_i. With gamma = 1/4 these are formulas (6.16) and (6.17) of [HW, IV.6].
#pragma once

#include <array>

namespace stiffrk {

inline constexpr int kSdirkStages = 5;
inline constexpr int kSdirkDegree = 4;

/// Stage i solves M (z_i - sum_j a_ij z_j) = gamma h f(t + c_i h, y + z_i), and y_new = y + z_5.
struct SdirkMethod {
    using Row = std::array<double, kSdirkStages>;

    double gamma;
    Row c;
    std::array<Row, kSdirkStages> a;
    std::array<Row, kSdirkStages> guess;  ///< the starting value of z_i; that of z_5 is the embedded solution
    std::array<Row, kSdirkDegree> dense;  ///< row p - 1: the coefficient of x^p in y(t + x h)

    constexpr const Row& embedded() const { return guess.back(); }
};

inline constexpr SdirkMethod kSdirkQuarter{
    .gamma = 1.0 / 4,
    .c = {1.0 / 4, 3.0 / 4, 11.0 / 20, 1.0 / 2, 1},
    .a = {{{},
           {2},
           {42.0 / 25, -4.0 / 25},
           {89.0 / 68, -25.0 / 136, 15.0 / 136},
           {-37.0 / 12, -103.0 / 24, 275.0 / 8, -85.0 / 3}}},
    .guess =
        {{{}, {3}, {0.88, 0.44}, {3.0 / 17, 0, 155.0 / 187}, {-23.0 / 6, -17.0 / 12, 125.0 / 4, -85.0 / 3}}},
    .dense = {{{61.0 / 27, -185.0 / 54, 2525.0 / 18, -3740.0 / 27, -44.0 / 9},
               {2315.0 / 81, 1049.0 / 162, -27725.0 / 54, 40460.0 / 81, 557.0 / 27},
               {-6178.0 / 81, -1607.0 / 81, 20075.0 / 27, -56440.0 / 81, -718.0 / 27},
               {3680.0 / 81, 1360.0 / 81, -10000.0 / 27, 27200.0 / 81, 320.0 / 27}}},
};

inline constexpr SdirkMethod kSdirkFourFifteenths{
    .gamma = 4.0 / 15,
    .c = {4.0 / 15, 23.0 / 30, 17.0 / 30, 2881.0 / 28965 + 4.0 / 15, 1},
    .a = {{{},
           {15.0 / 8},
           {1577061.0 / 922880, -23427.0 / 115360},
           {647163682356923881.0 / 2414496535205978880.0, -593512117011179.0 / 3245291041943520.0,
            559907973726451.0 / 1886325418129671.0},
           {724545451.0 / 796538880, -830832077.0 / 267298560, 30957577.0 / 2509272,
            -69863904375173.0 / 6212571137048.0}}},
    .guess = {{{},
               {23.0 / 8},
               {0.9838473040915402, 0.3969226768377252},
               {0.6563374010466914, 0, 0.3372498196189311},
               {7752107607.0 / 11393456128.0, -17881415427.0 / 11470078208.0, 2433277665.0 / 179459416,
                -96203066666797.0 / 6212571137048.0}}},
    .dense =
        {{{24.74416644927758, -4.325375951824688, 41.39683763286316, -61.04144619901784, -3.391332232917013},
          {-51.98245719616925, 10.52501981094525, -154.2067922191855, 214.3082125319825, 14.71166018088679},
          {33.14347947522142, -19.72986789558523, 230.4878502285804, -287.6629744338197, -18.99932366302254},
          {-5.905188728329743, 13.53022403646467, -117.6778956422581, 134.3962081008550, 8.678995715052762}}},
};

}  // namespace stiffrk
