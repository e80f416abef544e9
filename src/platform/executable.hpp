// Memory that holds machine code.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace stiffrk {

/// A copy of some code in pages that are first writable and then executable, never both.
class ExecutableCode {
  public:
    /// Whether this build ever asks the system. The fallback does not.
    static bool is_supported();

    explicit ExecutableCode(std::span<const uint8_t> code);
    ExecutableCode(const ExecutableCode&) = delete;
    ExecutableCode& operator=(const ExecutableCode&) = delete;
    ~ExecutableCode();

    /// Null if the system has refused.
    void* entry() const { return pages_ == nullptr ? nullptr : pages_ + kLead; }

  private:
    /// Sanitizers read the bytes before a function that is called through a pointer.
    static constexpr std::size_t kLead = 64;

    uint8_t* pages_ = nullptr;
    std::size_t size_;
};

}  // namespace stiffrk
