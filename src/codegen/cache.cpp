#include "codegen/cache.hpp"

#include <list>
#include <mutex>

#include "codegen/interpreter.hpp"

namespace stiffrk::codegen {
namespace {

struct Entry {
    Maker make;
    decltype(Interpreter::run) interpreter;  ///< stands for the instruction set
    Key key;
    std::shared_ptr<const Cached> item;
    Index bytes;
};

/// The latest comes first. Nothing is allocated or freed under the lock.
struct Cache {
    std::mutex mutex;
    std::list<Entry> entries;
    Index bytes = 0;
};

/// It is emptied when the library is unloaded, but not destroyed: other threads may outlive `exit`.
Cache& the_cache() {
    static union Immortal {
        Cache cache;
        Immortal() : cache() {}
        ~Immortal() {
            std::list<Entry> dropped;
            const std::lock_guard lock(cache.mutex);
            dropped.swap(cache.entries);
            cache.bytes = 0;
        }
    } immortal;
    return immortal.cache;
}

/// Drops the oldest entries until so many are left, and they fit.
void shrink(Cache& cache, Index items) {
    std::list<Entry> dropped;
    const std::lock_guard lock(cache.mutex);
    while (std::ssize(cache.entries) > items || cache.bytes > kMostCachedBytes) {
        cache.bytes -= cache.entries.back().bytes;
        dropped.splice(dropped.end(), cache.entries, std::prev(cache.entries.end()));
    }
}

}  // namespace

std::shared_ptr<const Cached> find_or_make(const Key& key, Maker make) {
    Cache& cache = the_cache();
    const auto interpreter = choose_interpreter(1).run;
    // Finds the item, or else adds the one that is offered, if any.
    const auto find = [&](std::list<Entry>& offered) -> std::shared_ptr<const Cached> {
        const std::lock_guard lock(cache.mutex);
        const auto found = std::ranges::find_if(cache.entries, [&](const Entry& entry) {
            return entry.make == make && entry.interpreter == interpreter && entry.key == key;
        });
        if (found != cache.entries.end()) {
            cache.entries.splice(cache.entries.begin(), cache.entries, found);
        } else {
            if (offered.empty()) return nullptr;
            cache.bytes += offered.front().bytes;
            cache.entries.splice(cache.entries.begin(), offered);
        }
        return cache.entries.front().item;
    };

    std::list<Entry> made;
    if (auto item = find(made)) return item;
    auto item = make(key);
    const Index bytes = item->bytes() + std::ssize(key) * Index{sizeof(int32_t)};
    if (bytes > kMostCachedBytes) return item;
    made.push_back({make, interpreter, key, item, bytes});
    item = find(made);  // another thread may have been faster
    shrink(cache, kMostCachedItems);
    return item;
}

void clear_cache() { shrink(the_cache(), 0); }

}  // namespace stiffrk::codegen
