// The cache of routines: what it keeps, and that threads share it.
#include <gtest/gtest.h>

#include <thread>

#include "codegen/cache.hpp"
#include "support/programs.hpp"

namespace stiffrk::tests {
namespace {

using namespace codegen;

struct Item : Cached {
    explicit Item(const Key& key) : size(key[1]), routine(source.program) {}
    Index bytes() const override { return size; }

    Index size;
    RandomProgram source{{.lanes = 4}};
    Routine routine;
};

TEST(Cache, SharesARoutineAndItsCountBetweenThreads) {
    clear_cache();
    const auto first = cached<Item>({0, 1});
    const auto expected = first->source.results(first->routine);
    std::vector<std::jthread> threads;
    for (int t = 0; t < 4; ++t)
        threads.emplace_back([&] {
            for (Index k = 0; k < first->routine.interpreted_runs() / 2; ++k) {
                const auto item = cached<Item>({0, 1});
                EXPECT_EQ(item, first);
                EXPECT_TRUE(same_bits(item->source.results(item->routine), expected));
            }
        });
    threads.clear();
    EXPECT_EQ(first->routine.is_native(), is_native_target());
}

TEST(Cache, DropsWhatWasAskedForLongestAgo) {
    clear_cache();
    const auto ask = [](int32_t name, Index bytes) {
        return std::weak_ptr(cached<Item>({name, static_cast<int32_t>(bytes)}));
    };
    const Index share = kMostCachedBytes * 2 / 5;
    const auto first = ask(1, share), second = ask(2, share);
    ask(1, share);
    const auto third = ask(3, share);
    EXPECT_TRUE(ask(4, kMostCachedBytes + 1).expired());
    EXPECT_TRUE(!first.expired() && second.expired() && !third.expired());
    for (int32_t k = 1; k < kMostCachedItems; ++k) ask(k, 0);
    EXPECT_TRUE(first.expired() && !third.expired());
    clear_cache();
    EXPECT_TRUE(third.expired());
}

}  // namespace
}  // namespace stiffrk::tests
