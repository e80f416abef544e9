// Keeps routines from call to call, and shares them between threads. What it holds is a function of its key,
// so it affects only speed.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "base/storage.hpp"

namespace stiffrk::codegen {

/// Beyond either limit, the items that were asked for longest ago are dropped. Their users keep them alive.
inline constexpr Index kMostCachedBytes = Index{64} << 20;
inline constexpr Index kMostCachedItems = 256;

/// Something that owns routines.
class Cached {
  public:
    virtual ~Cached() = default;
    /// About the most memory that it will come to hold, native code included.
    virtual Index bytes() const = 0;
};

/// All that an item depends on, beside its type and the instruction set.
using Key = std::vector<int32_t>;
using Maker = std::shared_ptr<const Cached> (*)(const Key&);

std::shared_ptr<const Cached> find_or_make(const Key& key, Maker make);

/// The one Item(key). Throws std::bad_alloc.
template <class Item>
std::shared_ptr<const Item> cached(const Key& key) {
    const Maker make = [](const Key& k) -> std::shared_ptr<const Cached> {
        return std::make_shared<Item>(k);
    };
    return std::static_pointer_cast<const Item>(find_or_make(key, make));
}

void clear_cache();

}  // namespace stiffrk::codegen
