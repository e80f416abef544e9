#include "codegen/native.hpp"

#include <atomic>
#include <bit>
#include <string_view>

namespace stiffrk::codegen {
namespace {

std::atomic<Index> total_bytes{0};

bool is_forbidden() {
    const char* text = std::getenv("STIFFRK_NATIVE_CODE");
    return text != nullptr && std::string_view(text) == "0";
}

/// Which NaN an operation passes on depends on the order of its operands, which compilers do not keep.
bool is_same(double a, double b) {
    return std::bit_cast<uint64_t>(a) == std::bit_cast<uint64_t>(b) || (std::isnan(a) && std::isnan(b));
}

/// The arrays of one run. The arguments are small and irregular, so that sums of products stay finite and
/// every mistake shows. Of a uniform one, which may be large, only what is read is filled.
struct Trial {
    explicit Trial(const Program& program) {
        for (int k = kTemporaries; k < program.arrays(); ++k) {
            arrays[k] = Buffer::uninitialised(program.extent(k));
            addresses[k] = arrays[k].data();
            if (program.is_uniform(k)) continue;
            for (Index i = 0; i < program.extent(k); ++i) fill(Place{static_cast<uint32_t>(k)} + i);
        }
        for (const Instruction& instruction : program.instructions())
            fill(instruction.a), fill(instruction.b);
        for (const Term& term : program.terms()) fill(term.left), fill(term.right);
        addresses[kConstants] = const_cast<double*>(program.constants().data());
    }

    void fill(Place place) {
        if (place.array() == kConstants) return;
        const uint32_t hash = place.bits * 2654435761U;
        arrays[place.array()][place.offset()] = static_cast<int32_t>((hash ^ hash >> 15) * hash | 1) * 1e-10;
    }

    std::array<Buffer, kMostArrays> arrays;
    Addresses addresses{};
};

bool agrees(NativeFunction* function, const Program& program, const Interpreter& interpreter) {
    const Trial expected(program);
    const Trial found(program);
    interpreter.run(program, expected.addresses);
    function(found.addresses.data());
    for (int k = kFirstArgument; k < program.arrays(); ++k) {
        const double* const values = expected.addresses[k];
        if (!program.is_uniform(k) &&
            !std::equal(values, values + program.extent(k), found.addresses[k], is_same))
            return false;
    }
    return true;
}

}  // namespace

Index native_bytes() { return total_bytes; }

bool is_native_target() {
    return has_emitter() && ExecutableCode::is_supported() &&
           choose_interpreter(1).set != InstructionSet::other;
}

NativeCode::NativeCode(std::span<const uint8_t> code) : bytes_(std::ssize(code)), code_(code) {
    total_bytes += bytes_;
}

NativeCode::~NativeCode() { total_bytes -= bytes_; }

std::unique_ptr<NativeCode> NativeCode::generate(const Program& program, const Interpreter& interpreter) {
    if (!is_native_target() || interpreter.set == InstructionSet::other || is_forbidden()) return nullptr;
    return adopt(emit(program, interpreter.set, interpreter.width), program, interpreter);
}

std::unique_ptr<NativeCode> NativeCode::adopt(std::span<const uint8_t> code, const Program& program,
                                              const Interpreter& interpreter) {
    std::unique_ptr<NativeCode> native(new NativeCode(code));
    if (total_bytes > kMostNativeBytes || native->function() == nullptr ||
        !agrees(native->function(), program, interpreter))
        return nullptr;
    return native;
}

}  // namespace stiffrk::codegen
