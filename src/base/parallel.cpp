#include "base/parallel.hpp"

#ifdef _OPENMP
#include <omp.h>

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <optional>
#include <thread>

#include "platform/threads.hpp"
#endif

namespace stiffrk {

#ifdef _OPENMP
namespace {

struct Region {
    int team;
    Index count;
    void (*task)(const void*, Index, int);
    const void* context;
};

void open_region(const Region& region) {
    // Threads outlive a call, and would crash if the code in which they wait were unloaded.
    [[maybe_unused]] static const bool pinned =
        (keep_loaded(reinterpret_cast<const void*>(omp_get_thread_num)), true);
#pragma omp parallel num_threads(region.team)
    {
        const BriefVisit visit;
#pragma omp for schedule(dynamic, 1) nowait
        for (Index i = 0; i < region.count; ++i) {
            try {
                region.task(region.context, i, omp_get_thread_num());
            } catch (...) {
                // A callback has ended its thread. Neither going on nor leaving the region is possible, and
                // both would abort the process.
                for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
            }
        }
    }
}

/// In the child of a fork, OpenMP's runtime takes the forking thread's team to be still there, and would wait
/// for it. A new thread gets a new team, so this one opens the regions instead. It never ends.
class Deputy {
  public:
    /// Null if no thread can be started.
    static Deputy* hire() {
        try {
            auto deputy = std::make_unique<Deputy>();
            keep_loaded(reinterpret_cast<const void*>(open_region));
            std::thread(&Deputy::serve, deputy.get()).detach();
            return deputy.release();
        } catch (const std::exception&) {
            return nullptr;
        }
    }

    void open(const Region& region) {
        std::unique_lock lock(mutex_);
        region_ = &region;
        change_.notify_one();
        change_.wait(lock, [&] { return region_ == nullptr; });
    }

  private:
    [[noreturn]] void serve() {
        for (std::unique_lock lock(mutex_);; change_.notify_one()) {
            change_.wait(lock, [&] { return region_ != nullptr; });
            open_region(*region_);
            region_ = nullptr;
        }
    }

    std::mutex mutex_;
    std::condition_variable change_;
    const Region* region_ = nullptr;
};

/// Unknown until the first region, since the fork may have come before `watch_forks`.
thread_local std::optional<bool> has_forked;
thread_local Deputy* deputy = nullptr;

[[gnu::constructor]] void watch_forks() {
    call_after_fork([] {
        has_forked = true;
        deputy = nullptr;
    });
}

bool run_on_team(const Region& region) {
    // A request to cancel this thread waits until the region is over.
    const int cancellation = defer_cancellation();
    if (!has_forked.has_value()) has_forked = thread_may_have_forked();
    if (*has_forked && deputy == nullptr) deputy = Deputy::hire();
    const bool can_open = !*has_forked || deputy != nullptr;
    if (can_open) *has_forked ? deputy->open(region) : open_region(region);
    restore_cancellation(cancellation);
    return can_open;
}

}  // namespace
#endif

void run_tasks([[maybe_unused]] int threads, Index count, void (*task)(const void*, Index, int),
               const void* context) {
#ifdef _OPENMP
    if (threads > 1 && count > 1 && omp_in_parallel() == 0 &&
        run_on_team({static_cast<int>(std::min<Index>(threads, count)), count, task, context}))
        return;
#endif
    for (Index i = 0; i < count; ++i) task(context, i, 0);
}

void gather_team(Host& host, int threads) {
    if (threads > 1 && host.has_traps())
        host.call([&] { parallel_for(threads, threads, [](Index, int) {}); });
}

}  // namespace stiffrk
