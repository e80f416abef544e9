// A straight-line program: three-address code on arrays of doubles, which all lanes run alike.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "base/storage.hpp"

namespace stiffrk::codegen {

/// The constants, the temporaries, and up to five arguments. Native code keeps the address of each in a
/// register that no calling convention of x86-64 asks it to save.
inline constexpr int kMostArrays = 7;
inline constexpr int kConstants = 0;
inline constexpr int kTemporaries = 1;
inline constexpr int kFirstArgument = 2;

/// Where the arrays begin in one run. Those that are written overlap no other.
using Addresses = std::array<double*, kMostArrays>;

/// A variable, which is named by where it lies in an array. In a varying array it is a double for each lane,
/// and its offset is a multiple of their number. In a uniform one it is one double, which all lanes read and
/// none writes.
struct Place {
    static constexpr Index kOffsets = Index{1} << 28;

    uint32_t bits;  ///< the offset in bytes, plus the number of the array

    int array() const { return static_cast<int>(bits & 7); }
    Index offset() const { return bits >> 3; }
    /// So many doubles further on.
    Place operator+(Index doubles) const { return {bits + static_cast<uint32_t>(8 * doubles)}; }
    bool operator==(const Place&) const = default;
};

enum class Kind : uint8_t { varying, uniform };

/// Each rounds once, as IEEE 754 says; so does each term of a sum where the processor can fuse it.
enum class Op : uint8_t {
    sum,          ///< a + left right + left right + ...
    complex_sum,  ///< the same from a + ib
    copy,         ///< a
    add,
    subtract,
    multiply,
    divide,
    min,  ///< a < b ? a : b
    max,  ///< a > b ? a : b
    sqrt,
    floor,
    // These give a mask: all bits where they hold, and else none.
    less,
    less_equal,
    equal,
    // On the bits. They are for masks and signs, since the other bits of a NaN are not defined.
    bit_and,
    bit_and_not,  ///< ~a & b
    bit_xor,
    call,  ///< the next of Program::calls()
};

/// Sets so many lanes of the result, which may lie where an operand does. It does not throw.
using Function = void(const double* a, const double* b, double* result, Index lanes, const void* context);

struct Call {
    Function* function;
    const void* context = nullptr;
};

struct Instruction {
    Op op : 8;
    uint32_t terms : 24;  ///< how many of Program::terms() are its own
    Place result;
    Place a;
    Place b;
};

/// In one sum, all left factors are from one array, and so are all right ones.
struct Term {
    Place left;
    Place right;
};

/// Whatever adds to it throws std::bad_alloc, also for an offset beyond Place::kOffsets.
class Program {
  public:
    /// With 1, 2, 4 or 8 lanes.
    explicit Program(Index lanes);

    /// The start of the next array that the caller will pass.
    Place argument(Kind kind);
    /// So many consecutive variables, which last for one run and must be written before they are read.
    Place temporary(Index count = 1);
    Place constant(double value);
    /// The constant -0, from which a sum of products can start at no cost: x + -0 is x for every x.
    static constexpr Place kZero{kConstants};

    /// result = a op b, for an operation that is no sum and no call. With one operand, b is a.
    void apply(Op op, Place result, Place a, Place b);
    void copy(Place result, Place a) { apply(Op::copy, result, a, a); }
    /// With more than one lane, the operands are in varying arrays.
    void call(Call call, Place result, Place a, Place b) {
        apply(Op::call, result, a, b);
        calls_.push_back(call);
    }
    /// result = start + left right. Calls that go on adding to one result become one instruction.
    void add_product(Place result, Place start, Place left, Place right);
    /// The same for complex numbers in varying arrays, each of which has its imaginary part in the next
    /// variable. The result is no factor, and its real part is not start_im.
    void add_complex_product(Place result, Place start_re, Place start_im, Place left, Place right);
    Place imaginary(Place number) const { return number + lanes_; }

    Index lanes() const { return lanes_; }
    int arrays() const { return arrays_; }
    bool is_uniform(int array) const { return (uniform_ >> array & 1) != 0; }
    /// The doubles of an array that a run may touch.
    Index extent(int array) const { return extents_[array]; }
    /// The real operations of one lane.
    Index operations() const { return operations_; }
    const std::vector<Instruction>& instructions() const { return instructions_; }
    const std::vector<Term>& terms() const { return terms_; }
    const std::vector<Call>& calls() const { return calls_; }
    const std::vector<double>& constants() const { return constants_; }

  private:
    void touch(Place place);
    void add_term(Instruction sum, bool continues, Term term);

    Index lanes_;
    int arrays_ = kFirstArgument;
    unsigned uniform_ = 1 << kConstants;
    std::array<Index, kMostArrays> extents_{};
    Index operations_ = 0;
    std::vector<Instruction> instructions_;
    std::vector<Term> terms_;
    std::vector<Call> calls_;
    std::vector<double> constants_;
};

}  // namespace stiffrk::codegen
