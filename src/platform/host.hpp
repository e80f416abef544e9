// The floating-point environment of the program that calls us.
//
// Our arithmetic runs into infinities and NaNs on purpose: a fast elimination finds out afterwards that it
// should have swapped rows, and idle lanes compute with anything. So it runs with all traps off, and its
// flags are thrown away. Callbacks run in the host's environment, and what they do to it lasts.
#pragma once

#include <cfenv>

namespace stiffrk {

#if defined(__x86_64__) && !defined(STIFFRK_PORTABLE)
/// MXCSR. It is written only where it differs. Telling our flags from a callback's takes a read on either
/// side of it, which is about 12 cycles each on an AMD Zen. We never use the x87 unit.
struct FloatState {
    unsigned bits = kMasks;

    [[gnu::always_inline]] static FloatState current() {
        FloatState state;
        asm volatile("stmxcsr %0" : "=m"(state.bits) : : "memory");
        return state;
    }
    [[gnu::always_inline]] void install() const {
        if (current().bits != bits) [[unlikely]] {
            asm volatile("ldmxcsr %0" : : "m"(bits) : "memory");
        }
    }
    bool has_traps() const { return (~bits & kMasks) != 0; }
    /// Given that this state is current.
    [[gnu::always_inline]] void suspend_traps() const {
        if (has_traps()) [[unlikely]]
            FloatState{bits | kMasks}.install();
    }
    void add_flags(const FloatState& other) { bits |= other.bits & kFlags; }

    static constexpr unsigned kFlags = 0x3F;
    static constexpr unsigned kMasks = 0x1F80;
};
#else
struct FloatState {
    std::fenv_t environment{};

    static FloatState current() {
        FloatState state;
        std::fegetenv(&state.environment);
        return state;
    }
    void install() const { std::fesetenv(&environment); }
    /// Standard C cannot tell.
    bool has_traps() const { return true; }
    void suspend_traps() const {
        std::fenv_t unused;
        std::feholdexcept(&unused);
    }
    void add_flags(const FloatState& other) {
        const FloatState own = current();
        std::fexcept_t flags;
        other.install();
        const int raised = std::fetestexcept(FE_ALL_EXCEPT);
        std::fegetexceptflag(&flags, raised);
        install();
        std::fesetexceptflag(&flags, raised);
        *this = current();
        own.install();
    }
};
#endif

/// Keeps the host's environment while our code runs. It serves one thread; another takes a copy.
class Host {
  public:
    /// From the host's code into ours,
    [[gnu::always_inline]] void enter() {
        state_ = FloatState::current();
        state_.suspend_traps();
    }
    /// and back.
    [[gnu::always_inline]] void leave() const { state_.install(); }

    /// The host's code runs while one lives.
    class Turn {
      public:
        [[gnu::always_inline]] explicit Turn(Host& host) : host_(host) { host_.leave(); }
        Turn(const Turn&) = delete;
        Turn& operator=(const Turn&) = delete;
        [[gnu::always_inline]] ~Turn() { host_.enter(); }

      private:
        Host& host_;
    };

    /// Returns function(arguments...), which is the host's code.
    template <class Function, class... Arguments>
    auto call(const Function& function, Arguments... arguments) {
        const Turn turn(*this);
        return function(arguments...);
    }

    bool has_traps() const { return state_.has_traps(); }
    /// Takes over the flags that callbacks have raised in a copy.
    void merge(const Host& copy) { state_.add_flags(copy.state_); }

  private:
    FloatState state_ = FloatState::current();
};

/// Our code runs while one lives. Every entry point that computes or compares has one.
class Visit {
  public:
    explicit Visit(Host& host) : host_(host) { host_.enter(); }
    Visit(const Visit&) = delete;
    Visit& operator=(const Visit&) = delete;
    ~Visit() { host_.leave(); }

  private:
    Host& host_;
};

/// The same where there are no callbacks.
class BriefVisit {
    Host host_;
    Visit visit_{host_};
};

}  // namespace stiffrk
