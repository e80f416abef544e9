#include "driver/run/snapshot.hpp"

#include <bit>

#include "driver/system/bound_model.hpp"

namespace stiffrk {
namespace {

constexpr uint64_t kMagic = 0x006B'7266'6669'7473;  // "stiffrk" and a zero
constexpr uint64_t kVersion = 1;
constexpr size_t kWord = 8;

/// FNV-1a.
uint64_t hash(std::span<const unsigned char> bytes) {
    uint64_t sum = 0xCBF2'9CE4'8422'2325;
    for (const unsigned char byte : bytes) sum = (sum ^ byte) * 0x100'0000'01B3;
    return sum;
}

uint64_t word_at(std::span<const unsigned char> bytes, size_t k) {
    uint64_t word = 0;
    for (size_t b = 0; b < kWord; ++b) word |= uint64_t{bytes[k * kWord + b]} << 8 * b;
    return word;
}

struct Trait {
    const char* name;
    uint64_t value;
};

std::array<Trait, 5> traits_of(const Config& config) {
    const std::string_view method = config.method.name();
    return {{{"n", static_cast<uint64_t>(config.n)},
             {"count of event functions", config.event_rules.size()},
             {"count of sensitivities", static_cast<uint64_t>(config.sensitivities.columns)},
             {"kind of mass matrix", config.is_implicit()   ? 2U
                                     : config.mass.exists() ? 1U
                                                            : 0U},
             {"method", hash({reinterpret_cast<const unsigned char*>(method.data()), method.size()})}}};
}

/// f a little way from y, where its terms do not cancel; NaN if it refuses.
std::vector<double> find_mark(const Config& config, const Snapshot& snapshot) {
    constexpr double kShare = 0x1p-12;
    std::vector<double> y = snapshot.y, f(config.n);
    for (Index i = 0; i < config.n; ++i) y[i] *= 1 + kShare * static_cast<double>(1 + i % 7);
    std::optional<BoundModel> model;
    Host own_host;
    Host& host = config.model ? own_host : *config.host;
    void* const user = config.model ? &model.emplace(config, config.model) : config.user;
    const int code = config.residual != nullptr ? host.call(config.residual, snapshot.t, y.data(),
                                                            snapshot.slope.data(), f.data(), user)
                     : config.f != nullptr      ? host.call(config.f, snapshot.t, y.data(), f.data(), user)
                                                : host.call(config.batch, 1, &snapshot.t, y.data(), f.data(),
                                                            static_cast<int32_t>(config.n), user);
    if (code < 0) refuse(STIFFRK_STOPPED, "at t = %.16g, a callback asked to stop", snapshot.t);
    if (code > 0) std::ranges::fill(f, NAN);
    return f;
}

/// Visits the numbers that follow the traits, in the order of the format.
void for_each_field(auto& s, auto& mark, const auto& visit) {
    for (auto* const number : {&s.t0, &s.t_end, &s.t, &s.h, &s.lead}) visit(*number);
    visit(s.stop_is_due);
    visit(s.has_left_opening);
    for (auto& count : s.counters) visit(count);
    for (auto* const values : {&s.y, &s.slope, &s.events, &s.sensitivities})
        for (auto& value : *values) visit(value);
    for (auto& value : mark) visit(value);
}

void check_values(const Config& config, const Snapshot& s) {
    const auto are_finite = [](const std::vector<double>& v) { return all_finite(v.data(), std::ssize(v)); };
    const bool is_sound =
        std::isfinite(s.t_end - s.t0) && s.t >= std::min(s.t0, s.t_end) && s.t <= std::max(s.t0, s.t_end) &&
        s.h >= 0 && std::isfinite(s.h + s.lead) && are_finite(s.y) && are_finite(s.slope) &&
        are_finite(s.events) && are_finite(s.sensitivities) &&
        std::ranges::all_of(s.counters,
                            [](int64_t count) { return count >= 0 && count < int64_t{1} << 56; }) &&
        std::ranges::all_of(config.nonnegative, [&](Index i) { return s.y[i] >= 0; });
    if (!is_sound)
        refuse(STIFFRK_BAD_OPTION, "the buffer holds a state that no run of this problem can have");
}

}  // namespace

std::vector<unsigned char> write_snapshot(const Config& config, const Snapshot& snapshot) {
    std::vector<unsigned char> bytes;
    const auto put = [&]<class T>(T value) {
        uint64_t word = 0;
        if constexpr (std::is_same_v<T, double>)
            word = std::bit_cast<uint64_t>(value);
        else
            word = static_cast<uint64_t>(value);
        for (size_t b = 0; b < kWord; ++b) bytes.push_back(static_cast<unsigned char>(word >> 8 * b));
    };
    put(kMagic);
    put(kVersion);
    for (const Trait& trait : traits_of(config)) put(trait.value);
    const std::vector<double> mark = find_mark(config, snapshot);
    for_each_field(snapshot, mark, put);
    put(hash(bytes));
    return bytes;
}

Snapshot read_snapshot(const Config& config, std::span<const unsigned char> bytes) {
    const size_t words = bytes.size() / kWord;
    if (words < 8 || word_at(bytes, 0) != kMagic)
        refuse(STIFFRK_BAD_OPTION, "the buffer of %zu bytes does not begin as one of stiffrk_save does",
               bytes.size());
    if (bytes.size() % kWord != 0 || word_at(bytes, words - 1) != hash(bytes.first(bytes.size() - kWord)))
        refuse(STIFFRK_BAD_OPTION,
               "the buffer of %zu bytes fails its checksum, so it is cut short or damaged", bytes.size());
    if (word_at(bytes, 1) != kVersion)
        refuse(STIFFRK_UNSUPPORTED, "the buffer has version %llu of the format, which needs a later stiffrk",
               static_cast<unsigned long long>(word_at(bytes, 1)));
    size_t next = 2;
    for (const Trait& trait : traits_of(config))
        if (word_at(bytes, next++) != trait.value)
            refuse(STIFFRK_BAD_OPTION, "the buffer is from another problem: its %s differs", trait.name);

    const Index columns = config.sensitivities.columns;
    Snapshot s{.y = std::vector<double>(config.n)};
    s.slope.resize(config.is_implicit() ? config.n : 0);
    s.events.resize(4 * config.event_rules.size());
    s.sensitivities.resize(columns > 0 ? (config.n + 1) * columns + 1 : 0);
    std::vector<double> mark(config.n);
    for_each_field(s, mark, [&]<class T>(T& value) {
        const uint64_t word = next < words ? word_at(bytes, next) : 0;
        if constexpr (std::is_same_v<T, double>)
            value = std::bit_cast<double>(word);
        else
            value = static_cast<T>(word);
        ++next;
    });
    if (next + 1 != words)
        refuse(STIFFRK_BAD_OPTION, "the buffer has %zu bytes but must have %zu", bytes.size(),
               (next + 1) * kWord);
    check_values(config, s);

    const std::vector<double> own = find_mark(config, s);
    for (Index i = 0; i < config.n; ++i)
        if (std::abs(own[i] - mark[i]) > 1e-6 * (std::abs(own[i]) + std::abs(mark[i])))
            refuse(STIFFRK_BAD_OPTION,
                   "the buffer is from another problem: near its state, f[%td] (counting from 0) was %.8g, "
                   "but is %.8g",
                   i, mark[i], own[i]);
    return s;
}

}  // namespace stiffrk
