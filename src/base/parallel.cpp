#include "base/parallel.hpp"

#ifdef _OPENMP
#include <omp.h>
#endif

namespace stiffrk {

void run_tasks([[maybe_unused]] int threads, Index count, void (*task)(const void*, Index, int),
               const void* context) {
#ifdef _OPENMP
    if (threads > 1 && count > 1 && omp_in_parallel() == 0) {
        const int team = static_cast<int>(std::min<Index>(threads, count));
#pragma omp parallel for schedule(dynamic, 1) num_threads(team)
        for (Index i = 0; i < count; ++i) task(context, i, omp_get_thread_num());
        return;
    }
#endif
    for (Index i = 0; i < count; ++i) task(context, i, 0);
}

}  // namespace stiffrk
