// Timing on a noisy machine: contestants take turns, and each keeps its best time.
#pragma once

#include <fcntl.h>
#include <regex.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <cmath>
#include <cstdio>
#include <ctime>
#include <stdexcept>
#include <string>
#include <vector>

namespace stiffrk::bench {

double seconds_of(const auto& action) {
    const auto start = std::chrono::steady_clock::now();
    action();
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

/// For work on one thread: the same, less any time for which the system ran other processes instead.
double busy_seconds_of(const auto& action) {
    const auto processor_seconds = [] {
        timespec now{};
        clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
        return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
    };
    const double before = processor_seconds(), elapsed = seconds_of(action);
    return std::fmin(elapsed, processor_seconds() - before);
}

struct Run {
    double seconds = NAN;  ///< NaN unless the solver succeeded
    double evaluations = 0, jacobians = 0, steps = 0, factorizations = 0;
    double digits = NAN;  ///< of the solution, where they were asked for

    [[nodiscard]] bool succeeded() const { return !std::isnan(seconds); }
};

/// Rounds go on until there have been this many and they have taken this long.
struct Effort {
    int rounds = 3;
    double seconds = 0.4;
};

/// Takes the `count` runs in turns, and returns the fastest of each. One that fails is not repeated.
std::vector<Run> best_runs(std::size_t count, const auto& run, Effort effort = {}) {
    std::vector<Run> best(count);
    double spent = 0;
    for (int round = 0; round < effort.rounds || spent < effort.seconds; ++round) {
        spent += seconds_of([&] {
            for (std::size_t k = 0; k < count; ++k) {
                if (round > 0 && !best[k].succeeded()) continue;
                const Run latest = run(k);
                if (round == 0 || latest.seconds < best[k].seconds) best[k] = latest;
            }
        });
    }
    return best;
}

inline double geometric_mean(const std::vector<double>& values) {
    double log_sum = 0;
    for (const double value : values) log_sum += std::log(value);
    return std::exp(log_sum / static_cast<double>(values.size()));
}

/// What `action` returns in a silenced copy of this process, or a default value if that dies or takes longer
/// than `limit` seconds. A peer that fails may print, stop the program or never return.
template <class Action>
auto in_child(const Action& action, unsigned limit = 600) {
    decltype(action()) result{};
    int ends[2];
    const pid_t child = pipe(ends) == 0 ? fork() : -1;
    if (child < 0) throw std::runtime_error("cannot start a process");
    if (child == 0) {
        const int null = open("/dev/null", O_WRONLY);
        dup2(null, STDOUT_FILENO), dup2(null, STDERR_FILENO);
        alarm(limit);
        result = action();
        _exit(write(ends[1], &result, sizeof result) < 0 ? 1 : 0);
    }
    close(ends[1]);
    if (read(ends[0], &result, sizeof result) != sizeof result) result = {};
    close(ends[0]);
    waitpid(child, nullptr, 0);
    return result;
}

/// Whether an extended regular expression matches part of a text.
inline bool matches(const std::string& text, const std::string& expression) {
    regex_t compiled;
    if (regcomp(&compiled, expression.c_str(), REG_EXTENDED | REG_NOSUB) != 0)
        throw std::runtime_error(expression + " is not a regular expression");
    const bool found = regexec(&compiled, text.c_str(), 0, nullptr, 0) == 0;
    regfree(&compiled);
    return found;
}

/// Passes the arguments to `command`, and turns an exception into a message and an exit status.
inline int run_main(void (*command)(const std::vector<std::string>&), int argc, char** argv) {
    try {
        command({argv + 1, argv + argc});
        return 0;
    } catch (const std::exception& error) {
        std::fprintf(stderr, "%s\n", error.what());
        return 1;
    }
}

}  // namespace stiffrk::bench
