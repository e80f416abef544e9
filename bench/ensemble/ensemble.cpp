// Times ensembles beside a loop over another library's RADAU5 or RODAS at equal achieved error, and measures
// how they scale with threads and with the number of members.
#include <dlfcn.h>

#include <filesystem>
#include <map>
#include <memory>
#include <stdexcept>

#include "bench/ensemble/chemistry/chemistry.hpp"
#include "testproblems/batch.hpp"
#include "testproblems/harness/measure.hpp"
#include "testproblems/harness/options.hpp"

namespace {

using namespace stiffrk::bench;
using Values = std::vector<double>;

constexpr const char* usage =
    "usage: bench_ensemble [--only robertson|pollution] [--part speed|scaling] [--callbacks O2|native]\n"
    "                      [--jacobian given|differences] [--method auto] [--rtol 1e-6] [--fraction 1]\n"
    "                      [--storage sparse|full] [--batch-size 0] [--format text|csv|json] [PEER.so...]\n"
    "A peer exports RADAU5, or else RODAS; the default is Debian's r-cran-desolve. --fraction scales the "
    "number of members.";
constexpr const char* desolve = "/usr/lib/R/site-library/deSolve/libs/deSolve.so";
/// Errors are measured on this many members.
constexpr std::size_t kSample = 200;

struct Peer {
    explicit Peer(const std::string& path) : name(std::filesystem::path(path).filename()) {
        // Deep binding keeps our DEC and SOL from taking the place of the peer's.
        void* handle = dlopen(std::filesystem::absolute(path).c_str(), RTLD_NOW | RTLD_LOCAL | RTLD_DEEPBIND);
        if (handle == nullptr) throw std::runtime_error(dlerror());
        entry = dlsym(handle, "radau5_");
        is_rodas = entry == nullptr;
        if (is_rodas) entry = dlsym(handle, "rodas_");
        if (entry == nullptr) throw std::runtime_error(name + " has neither RADAU5 nor RODAS");
        is_desolve = dlsym(handle, "getconra_") != nullptr;
    }
    template <class... Pointers>
    void call(Pointers... arguments) const {
        reinterpret_cast<void (*)(Pointers...)>(entry)(arguments...);
    }

    std::string name;
    void* entry;
    bool is_rodas;
    bool is_desolve;
};

struct Result {
    double seconds = INFINITY;
    double steps = 0;  ///< for each member
    Values y;
};

double now() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

struct Case {
    const Chemistry& chemistry;
    bool differences;
    bool is_sparse;
    int batch_size;
    std::string method;
    Values rates;  ///< of all members

    [[nodiscard]] Result peer(const Peer& library, std::size_t count, double tolerance,
                              std::size_t first = 0) const {
        Result result{.y = stiffrk::testproblems::repeated(chemistry.y0, count)};
        const int n = static_cast<int>(chemistry.y0.size()), zero = 0, ijac = differences ? 0 : 1;
        const int lwork = 4 * n * n + 14 * n + 20, liwork = 3 * n + 20;
        Values work(lwork);
        std::vector<int> iwork(liwork);
        const auto jac = library.is_desolve ? reinterpret_cast<void (*)()>(chemistry.desolve_jac)
                                            : reinterpret_cast<void (*)()>(chemistry.jac);
        const double start = now();
        for (std::size_t k = 0; k < count; ++k) {
            std::fill_n(work.begin(), 20, 0.0);
            std::fill_n(iwork.begin(), 20, 0);
            iwork[library.is_rodas ? 0 : 1] = 10'000'000;  // steps, for the reference
            double t = 0, h = 1e-6, rtol = tolerance, atol = tolerance * chemistry.atol_over_rtol;
            int ipar[3] = {}, idid = 0;
            const double* const own = &rates[(first + k) * chemistry.rates.size()];
            if (library.is_rodas)
                library.call(&n, chemistry.fcn, &zero, &t, &result.y[k * n], &chemistry.t_end, &h, &rtol,
                             &atol, &zero, jac, &ijac, &n, &n, jac, &zero, jac, &zero, &zero, &zero, jac,
                             &zero, work.data(), &lwork, iwork.data(), &liwork, own, ipar, &idid);
            else
                library.call(&n, chemistry.fcn, &t, &result.y[k * n], &chemistry.t_end, &h, &rtol, &atol,
                             &zero, jac, &ijac, &n, &n, jac, &zero, &zero, &zero, jac, &zero, work.data(),
                             &lwork, iwork.data(), &liwork, own, ipar, &idid);
            if (idid != 1) throw std::runtime_error(library.name + " failed on " + chemistry.name);
            result.steps += iwork[15] / static_cast<double>(count);
        }
        result.seconds = now() - start;
        return result;
    }

    [[nodiscard]] Result ours(std::size_t count, double tolerance, int threads = 1, bool batch = true) const {
        Result result{.y = stiffrk::testproblems::repeated(chemistry.y0, count)};
        std::vector<stiffrk_report> reports(count);
        const double start = now();
        const std::unique_ptr<stiffrk_ensemble, void (*)(stiffrk_ensemble*)> e(
            stiffrk_ensemble_create(static_cast<int32_t>(chemistry.y0.size()),
                                    static_cast<int32_t>(chemistry.rates.size()), chemistry.f),
            stiffrk_ensemble_destroy);
        if (batch && is_sparse)
            stiffrk_ensemble_set_sparse_batch(e.get(), chemistry.batch_f, chemistry.starts.data(),
                                              chemistry.rows.data(),
                                              differences ? nullptr : chemistry.sparse_jacobian, nullptr);
        else if (batch)
            stiffrk_ensemble_set_batch(e.get(), chemistry.batch_f,
                                       differences ? nullptr : chemistry.batch_jacobian, nullptr);
        stiffrk_ensemble_set_batch_size(e.get(), batch_size);
        stiffrk_ensemble_set_threads(e.get(), threads);
        stiffrk_solver* model = stiffrk_ensemble_model(e.get());
        stiffrk_set_dense_jacobian(model, differences ? nullptr : chemistry.jacobian);
        stiffrk_set_autonomous(model, 1);
        if (stiffrk_set_method(model, method.c_str()) != STIFFRK_OK)
            throw std::runtime_error(stiffrk_message(model));
        stiffrk_set_tolerances(model, tolerance, tolerance * chemistry.atol_over_rtol);
        if (stiffrk_ensemble_solve(e.get(), 0, chemistry.t_end, static_cast<int64_t>(count), result.y.data(),
                                   rates.data(), reports.data()) != STIFFRK_OK)
            throw std::runtime_error(stiffrk_ensemble_message(e.get()));
        result.seconds = now() - start;
        for (const stiffrk_report& report : reports)
            result.steps +=
                static_cast<double>(report.counts[STIFFRK_COUNT_STEPS]) / static_cast<double>(count);
        return result;
    }

    /// The root mean square, over the sample, of each member's largest error relative to |y| + atol / rtol.
    [[nodiscard]] double error(const Values& y, const Values& reference) const {
        const std::size_t n = chemistry.y0.size();
        double sum = 0;
        for (std::size_t first = 0; first < reference.size(); first += n) {
            double worst = 0;
            for (std::size_t i = first; i < first + n; ++i)
                worst = std::max(worst, std::abs(y[i] - reference[i]) /
                                            (std::abs(reference[i]) + chemistry.atol_over_rtol));
            sum += worst * worst;
        }
        return std::sqrt(sum * static_cast<double>(n) / static_cast<double>(reference.size()));
    }
};

void keep_faster(Result& best, Result latest) {
    if (latest.seconds < best.seconds) best = std::move(latest);
}

/// The fastest peer at `rtol`, against stiffrk at a tolerance that gives no larger an error.
std::vector<Cell> speed(const Case& c, std::size_t count, double rtol, const std::vector<Peer>& peers) {
    const std::size_t sample = std::min(count, kSample);
    const Values reference = c.peer(peers[0], sample, std::clamp(1e-4 * rtol, 1e-13, 1e-9)).y;
    const Peer* peer = nullptr;
    Result theirs;
    for (int round = 0; round < 3; ++round) {
        for (const Peer& candidate : peers) {
            if (Result trial = c.peer(candidate, sample, rtol); trial.seconds < theirs.seconds)
                theirs = std::move(trial), peer = &candidate;
        }
    }
    const double goal = c.error(theirs.y, reference);
    double tolerance = std::min(1e-1, 100 * rtol);
    while (c.error(c.ours(sample, tolerance).y, reference) > goal) tolerance *= 0.9;

    // Whole ensembles take turns with parts of the peer's loop, so that both meet the same noise.
    constexpr std::size_t kTurns = 4;
    Result ours;
    double seconds = 0;
    theirs.seconds = 0;
    for (std::size_t turn = 0; turn < kTurns; ++turn) {
        const std::size_t first = count * turn / kTurns;
        theirs.seconds += c.peer(*peer, count * (turn + 1) / kTurns - first, rtol, first).seconds;
        ours = c.ours(count, tolerance);
        seconds += ours.seconds / kTurns;
    }
    ours.seconds = seconds;
    return {static_cast<double>(count),
            1e3 * ours.seconds,
            1e3 * theirs.seconds,
            theirs.seconds / ours.seconds,
            tolerance,
            c.error(ours.y, reference),
            c.error(theirs.y, reference),
            ours.steps,
            theirs.steps,
            peer->name};
}

/// One thread against two, with both kinds of callback, and ten times the members.
std::vector<Cell> scaling(const Case& c, std::size_t count, double rtol) {
    Result one, two, large, plain_one, plain_two;
    constexpr int kRounds = 4;
    double mean = 0;  // a long run averages the noise, so it is compared with a mean and not with a best time
    for (int round = 0; round < kRounds; ++round) {
        if (round == kRounds / 2) large = c.ours(10 * count, rtol);
        Result latest = c.ours(count, rtol);
        mean += latest.seconds / kRounds;
        keep_faster(one, std::move(latest));
        keep_faster(two, c.ours(count, rtol, 2));
        keep_faster(plain_one, c.ours(count / 20 + 1, rtol, 1, false));
        keep_faster(plain_two, c.ours(count / 20 + 1, rtol, 2, false));
    }
    return {static_cast<double>(count), 1e3 * mean, one.seconds / two.seconds,
            plain_one.seconds / plain_two.seconds, large.seconds / mean};
}

void run_command(const std::vector<std::string>& words) {
    std::map<std::string, std::string> options = {
        {"--only", ""},        {"--part", ""},       {"--callbacks", ""}, {"--jacobian", ""},
        {"--rtol", "1e-6"},    {"--method", "auto"}, {"--fraction", "1"}, {"--storage", "sparse"},
        {"--batch-size", "0"}, {"--format", "text"}};
    std::vector<std::string> paths = parse_options(words, options, usage);
    const auto wanted = [&](const char* option, const char* value) {
        return options[option].empty() || options[option] == value;
    };
    if (paths.empty() && wanted("--part", "speed")) paths.emplace_back(desolve);
    const std::vector<Peer> peers(paths.begin(), paths.end());
    const double rtol = std::stod(options["--rtol"]);

    Table speeds{"speed",
                 {"case", "members", "ms", "peer_ms", "speedup", "rtol", "error", "peer_error", "steps",
                  "peer_steps", "peer"}};
    Table scalings{"scaling",
                   {"case", "members", "ms", "two_threads", "two_threads_ordinary", "ten_times_the_members"}};
    for (const bool native : {true, false}) {
        for (const Chemistry& chemistry : native ? chemistries<1>() : chemistries<0>()) {
            for (const bool differences : {false, true}) {
                const char* callbacks = native ? "native" : "O2";
                if (!wanted("--only", chemistry.name) || !wanted("--callbacks", callbacks) ||
                    !wanted("--jacobian", differences ? "differences" : "given"))
                    continue;
                const auto count = static_cast<std::size_t>(
                    std::max(1.0, chemistry.count * std::stod(options["--fraction"])));
                const bool scales = wanted("--part", "scaling") && native && !differences;
                const Case c{
                    chemistry,
                    differences,
                    options["--storage"] == "sparse",
                    std::stoi(options["--batch-size"]),
                    options["--method"],
                    stiffrk::testproblems::varied_rates(chemistry.rates, scales ? 10 * count : count)};
                const auto add = [&](Table& table, std::vector<Cell> row) {
                    row.insert(row.begin(),
                               std::string(chemistry.name) + "." + callbacks + (differences ? ".fd" : ""));
                    table.rows.push_back(row);
                };
                if (wanted("--part", "speed")) add(speeds, speed(c, count, rtol, peers));
                if (scales) add(scalings, scaling(c, count, rtol));
            }
        }
    }
    std::vector<Table> tables = {speeds, scalings};
    std::erase_if(tables, [](const Table& table) { return table.rows.empty(); });
    if (tables.empty()) throw std::runtime_error(usage);
    print(tables, format_named(options["--format"], usage));
}

}  // namespace

int main(int argc, char** argv) { return run_main(run_command, argc, argv); }
