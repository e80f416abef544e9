// Recognises calls that were meant for another of our libraries.
#include <algorithm>
#include <cstring>

#include "call.hpp"

namespace stiffrk::legacy {
namespace {

/// No caller gives a longer array, or a larger N.
constexpr int64_t kLongestArray = int64_t{1} << 32;

/// Memory that shares an aligned 8 bytes with an argument can be read.
[[gnu::no_sanitize_address, gnu::no_sanitize_thread]] bool looks_long(Integers value) {
    return reinterpret_cast<uintptr_t>(value.address()) % 8 == 0 &&
           *static_cast<const volatile int64_t*>(value.address()) == *value;
}

/// Today's list has RPAR and IPAR where that of 1989 has LRCONT and IDID, and needs more of WORK.
bool is_of_1989(const Arguments& a) {
    const int64_t n = *a.n;
    if (a.code != Code::radau5 || a.n.is_long() || n < 1 || a.rpar == nullptr || *a.lwork % n != 7 % n)
        return false;
    const bool is_full = *a.mljac >= n;
    const int64_t ldfy = is_full ? n : *a.mljac + *a.mujac + 1;
    const int64_t lmas = *a.imas == 0 ? 0 : *a.mlmas >= n ? n : *a.mlmas + *a.mumas + 1;
    if ((*a.lwork - 7) / n != ldfy + lmas + 3 * (is_full ? n : ldfy + *a.mljac) + 8) return false;
    int32_t lrcont = 0;
    std::memcpy(&lrcont, a.rpar, sizeof lrcont);
    return lrcont >= 4 * n + 4 && lrcont <= 10 * *a.lwork + 1'000'000;
}

}  // namespace

bool turn_away_stranger(const Arguments& a) {
    if (is_of_1989(a)) {
        report(a.code,
               "LWORK is %lld, just what the RADAU5 of 1989 needs. For its argument list, link -lstiffrk1989",
               static_cast<long long>(*a.lwork));
        a.ipar.set(0, bad_input);
        return true;
    }
    const auto is_wild = [](Integers value) { return *value >= kLongestArray || *value <= -kLongestArray; };
    if (!a.n.is_long() || !(is_wild(a.n) || is_wild(a.liwork))) return false;
    report(a.code,
           "N is %lld and LIWORK %lld, as INTEGERs of 8 bytes. If yours have 4, link -lstiffrk in the place "
           "of -lstiffrk64",
           static_cast<long long>(*a.n), static_cast<long long>(*a.liwork));
    // Beyond the 4 bytes of such a caller's IDID may lie another variable.
    const bool has_four = static_cast<int32_t>(*a.n) > 0 && static_cast<int32_t>(*a.liwork) > 0;
    (has_four ? Integers(static_cast<int32_t*>(a.idid.address())) : a.idid).set(0, bad_input);
    return true;
}

/// Many callers with 4 bytes look alike, so this is no reason to refuse.
const char* hint_at_width(const Arguments& a) {
    const bool may_be_long =
        !a.n.is_long() &&
        std::ranges::all_of(
            std::initializer_list<Integers>{a.n, a.itol, a.ijac, a.mljac, a.imas, a.iout, a.lwork, a.liwork},
            looks_long);
    return may_be_long ? ". If your INTEGERs have 8 bytes, link -lstiffrk64" : "";
}

}  // namespace stiffrk::legacy
