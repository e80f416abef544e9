// Robertson's kinetics as a model: the library derives J and df/dp, and gives the sensitivities.
#include <array>
#include <cstdio>
#include <stiffrk/model.hpp>

template <class T>
void robertson(T /*t*/, const T* y, const T* k, T* dydt) {
    dydt[0] = -k[0] * y[0] + k[2] * y[1] * y[2];
    dydt[2] = k[1] * y[1] * y[1];
    dydt[1] = -dydt[0] - dydt[2];
}

int main() try {
    const stiffrk::Model model = stiffrk::trace(3, 3, robertson<stiffrk::Expression>);
    stiffrk_solver* s = stiffrk_create_from_model(model.get(), nullptr);
    std::array k{0.04, 3e7, 1e4}, y{1.0, 0.0, 0.0};
    std::array<double, 9> dy_dk{};
    if (stiffrk_set_parameters(s, 3, k.data(), nullptr) != STIFFRK_OK ||
        stiffrk_set_sensitivities(s, 3, nullptr, 1) != STIFFRK_OK ||
        stiffrk_solve(s, 0, 40, y.data()) != STIFFRK_OK ||
        stiffrk_get_sensitivities(s, 1, nullptr, dy_dk.data()) != STIFFRK_OK)
        std::puts(stiffrk_message(s));
    stiffrk_destroy(s);
    std::printf("y1(40) = %.7f, and its derivative by k1 is %.5f\n", y[0], dy_dk[0]);
    return std::abs(y[0] - 0.7158271) < 1e-6 && std::abs(dy_dk[0] + 4.24756) < 1e-4 ? 0 : 1;
} catch (const std::exception& mistake) {
    std::puts(mistake.what());
    return 1;
}
