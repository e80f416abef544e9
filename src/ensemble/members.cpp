#include "ensemble/members.hpp"

namespace stiffrk {
namespace {

constexpr std::array kNames{"start", "end", "times", "stop times", "initial sensitivities"};

void check_order(const Members& members, int32_t what, Index k) {
    const std::span<const double> times = members.own[what].of(k);
    for (Index j = 0; j < std::ssize(times); ++j)
        if (std::isinf(times[j]) ||
            (j > 0 && !std::isnan(times[j]) && !((times[j] - times[j - 1]) * members.direction() >= 0)))
            refuse(STIFFRK_BAD_OPTION,
                   "member %td has %.16g in place %td of its %s (both counting from 0), but they must be "
                   "finite and in the order "
                   "of the run, with NaN only at the end",
                   k, times[j], j, kNames[what]);
}

}  // namespace

Members::Outputs Members::outputs(Index k) const {
    const std::span<const double> all =
        own[STIFFRK_OWN_TIMES].exist ? own[STIFFRK_OWN_TIMES].of(k) : std::span(times, time_count);
    const auto first =
        std::ranges::partition_point(all, [&](double t) { return (t - start(k)) * direction() < 0; });
    const auto last =
        std::partition_point(first, all.end(), [&](double t) { return (t - end(k)) * direction() <= 0; });
    return {{first, last}, k * time_count + (first - all.begin())};
}

void check_own(const Members& members, const Config& model) {
    const std::array lengths{Index{1}, Index{1}, members.time_count,
                             members.own[STIFFRK_OWN_STOP_TIMES].length,
                             model.n * model.sensitivities.columns};
    for (size_t what = 0; what < lengths.size(); ++what)
        if (const OwnValues& own = members.own[what];
            own.exist && (own.count != members.count || own.length != lengths[what]))
            refuse(STIFFRK_BAD_OPTION,
                   "%td members have %td values each for their own %s, but %td must have %td", own.count,
                   own.length, kNames[what], members.count, lengths[what]);
    const auto is_between = [&](double t, double from) {
        return (t - from) * members.direction() >= 0 && (members.t_end - t) * members.direction() >= 0;
    };
    for (Index k = 0; k < members.count && std::ranges::any_of(members.own, &OwnValues::exist); ++k) {
        if (!is_between(members.start(k), members.t0))
            refuse(STIFFRK_BAD_OPTION,
                   "the start of member %td (counting from 0) is %.16g but must lie from t0 = %.16g to t_end "
                   "= %.16g",
                   k, members.start(k), members.t0, members.t_end);
        if (!is_between(members.end(k), members.start(k)))
            refuse(STIFFRK_BAD_OPTION,
                   "the end of member %td (counting from 0) is %.16g but must lie from its start, %.16g, to "
                   "t_end = %.16g",
                   k, members.end(k), members.start(k), members.t_end);
        for (const int32_t what : {STIFFRK_OWN_TIMES, STIFFRK_OWN_STOP_TIMES})
            if (members.own[what].exist) check_order(members, what, k);
        if (const OwnValues& own = members.own[STIFFRK_OWN_SENSITIVITIES];
            own.exist && !all_finite(own.of(k).data(), own.length))
            refuse(STIFFRK_BAD_OPTION,
                   "the initial sensitivities of member %td (counting from 0) must be finite", k);
    }
}

}  // namespace stiffrk
