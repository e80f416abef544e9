// One pass over the steps. The vector registers are a write-back cache of the variables, and when they are
// full, the one that will be read last is evicted (Belady's rule).
#include "codegen/emitter.hpp"

#ifdef STIFFRK_WITH_XBYAK
// A program that links us statically may have another version of Xbyak.
#define Xbyak stiffrk_xbyak
#define XBYAK_NO_OP_NAMES
#include <xbyak/xbyak.h>

#include "codegen/steps.hpp"
#endif

namespace stiffrk::codegen {

#ifdef STIFFRK_WITH_XBYAK
namespace {

using Xbyak::Operand;
using Xbyak::Reg64;
using Xbyak::Xmm;

/// The calling convention is System V's: the argument comes in this register, and every vector register is
/// free. Windows would differ in just these two respects.
constexpr int kArgumentRegister = Operand::RDI;
constexpr std::array<int, kMostArrays> kArrayRegisters{Operand::R11, Operand::R10, Operand::RAX, Operand::RDX,
                                                       Operand::RCX, Operand::R8,  Operand::R9};

/// Writes the instructions for one width. Xbyak gets a small buffer, and so never asks the system for memory.
class Assembler {
  public:
    Assembler(const Program& program, InstructionSet set, Index width)
        : program_(program), is_avx512_(set == InstructionSet::avx512), width_(width) {
        x_.dd(0xFA1E0FF3);  // endbr64, for systems that check indirect calls
        if (!program.calls().empty()) x_.push(Reg64(kArgumentRegister));  // which also aligns the stack
        load_addresses();
    }

    Xmm vector(int number) const {
        if (width_ == 8) return Xmm(Operand::ZMM, number);
        return Xmm(width_ == 4 ? Operand::YMM : Operand::XMM, number);
    }
    Xbyak::Address memory(Place place) const {
        return x_.ptr[Reg64(kArrayRegisters[place.array()]) + sizeof(double) * place.offset()];
    }
    /// Whether arithmetic can take it straight from memory.
    bool is_operand(Place place) const { return width_ == 1 || !program_.is_uniform(place.array()); }

    void load(int to, Place from) {
        if (width_ == 1)
            x_.vmovsd(vector(to), memory(from));
        else if (is_operand(from))
            x_.vmovupd(vector(to), memory(from));
        else if (width_ == 2)
            x_.vmovddup(vector(to), memory(from));
        else
            x_.vbroadcastsd(width_ == 4 ? Xbyak::Ymm(to) : Xbyak::Ymm(to, Operand::ZMM, 512), memory(from));
    }
    void store(Place to, int from) {
        width_ == 1 ? x_.vmovsd(memory(to), vector(from)) : x_.vmovupd(memory(to), vector(from));
    }
    void move(int to, int from) { x_.vmovapd(vector(to), vector(from)); }

    /// A sum adds to the result.
    void compute(const Step& step, int result, int first, const Operand& b) {
        const Xmm r = vector(result);
        const Xmm a = vector(first);
        const bool scalar = width_ == 1;
        switch (step.op) {
            case Op::sum:
                if (step.is_negated) return scalar ? x_.vfnmadd231sd(r, a, b) : x_.vfnmadd231pd(r, a, b);
                return scalar ? x_.vfmadd231sd(r, a, b) : x_.vfmadd231pd(r, a, b);
            case Op::add:
                return scalar ? x_.vaddsd(r, a, b) : x_.vaddpd(r, a, b);
            case Op::subtract:
                return scalar ? x_.vsubsd(r, a, b) : x_.vsubpd(r, a, b);
            case Op::multiply:
                return scalar ? x_.vmulsd(r, a, b) : x_.vmulpd(r, a, b);
            case Op::divide:
                return scalar ? x_.vdivsd(r, a, b) : x_.vdivpd(r, a, b);
            case Op::min:
                return scalar ? x_.vminsd(r, a, b) : x_.vminpd(r, a, b);
            case Op::max:
                return scalar ? x_.vmaxsd(r, a, b) : x_.vmaxpd(r, a, b);
            case Op::sqrt:
                return scalar ? x_.vsqrtsd(r, a, a) : x_.vsqrtpd(r, a);
            case Op::floor:
                return is_avx512_ ? x_.vrndscalepd(r, a, kDownward) : x_.vroundpd(r, a, kDownward);
            case Op::equal:
                return compare(r, a, b, 0);
            case Op::less:
                return compare(r, a, b, 1);
            case Op::less_equal:
                return compare(r, a, b, 2);
            case Op::bit_and:
                return x_.vandpd(r, a, b);
            case Op::bit_and_not:
                return x_.vandnpd(r, a, b);
            case Op::bit_xor:
                return x_.vxorpd(r, a, b);
            case Op::copy:
            case Op::complex_sum:
            case Op::call:
                return;
        }
    }

    /// The operands are in memory, and no register holds a variable.
    void call(const Step& step) {
        const Call& call = program_.calls()[calls_++];
        x_.vzeroupper();
        x_.lea(x_.rdi, memory(step.a.place));
        x_.lea(x_.rsi, memory(step.b.place));
        x_.lea(x_.rdx, memory(step.result.place));
        x_.mov(x_.rcx, width_);
        x_.mov(x_.r8, reinterpret_cast<uintptr_t>(call.context));
        x_.mov(x_.rax, reinterpret_cast<uintptr_t>(call.function));
        x_.call(x_.rax);
        x_.mov(Reg64(kArgumentRegister), x_.ptr[x_.rsp]);
        load_addresses();
    }

    /// Empties the buffer. It holds the instructions of one step with room to spare.
    void flush() {
        code_.insert(code_.end(), buffer_.data(), buffer_.data() + x_.getSize());
        x_.resetSize();
    }
    std::vector<uint8_t> finish() {
        if (!program_.calls().empty()) x_.pop(Reg64(kArgumentRegister));
        x_.vzeroupper();
        x_.ret();
        flush();
        return std::move(code_);
    }

  private:
    static constexpr uint8_t kDownward = 9;  ///< and without the exception for an inexact result

    void load_addresses() {
        for (int k = 0; k < program_.arrays(); ++k)
            x_.mov(Reg64(kArrayRegisters[k]), x_.ptr[Reg64(kArgumentRegister) + sizeof(double*) * k]);
    }

    void compare(const Xmm& r, const Xmm& a, const Operand& b, uint8_t predicate) {
        if (!is_avx512_) return width_ == 1 ? x_.vcmpsd(r, a, b, predicate) : x_.vcmppd(r, a, b, predicate);
        width_ == 1 ? x_.vcmpsd(x_.k1, a, b, predicate) : x_.vcmppd(x_.k1, a, b, predicate);
        x_.vpmovm2q(r, x_.k1);
    }

    const Program& program_;
    const bool is_avx512_;
    const Index width_;
    Index calls_ = 0;
    std::array<uint8_t, 256> buffer_{};
    Xbyak::CodeGenerator x_{buffer_.size(), buffer_.data()};
    std::vector<uint8_t> code_;
};

/// Which variable each register holds.
class Registers {
  public:
    static constexpr int kNone = -1;

    Registers(Assembler& assembler, int count) : assembler_(assembler), count_(count) {
        places_.fill(kNowhere);
        next_.fill(Use::kNever);
    }

    int find(Place place) const {
        const auto found = std::find(places_.begin(), places_.begin() + count_, place);
        return found == places_.begin() + count_ ? kNone : static_cast<int>(found - places_.begin());
    }

    /// An empty register. It is never one that the present step reads, since those are needed soonest.
    int take() {
        const auto r =
            static_cast<int>(std::max_element(next_.begin(), next_.begin() + count_) - next_.begin());
        release(r);
        next_[r] = 0;
        return r;
    }

    int fetch(Place place) {
        int r = find(place);
        if (r == kNone) {
            r = take();
            assembler_.load(r, place);
            places_[r] = place;
        }
        return r;
    }

    /// After a step has read or written it.
    void keep_until(int r, uint32_t next) {
        next_[r] = next;
        if (next >= Use::kAfterRun) release(r);
    }

    void release_all() {
        for (int r = 0; r < count_; ++r) {
            release(r);
            assembler_.flush();
        }
    }

    void define(int r, const Use& result) {
        places_[r] = result.place;
        is_dirty_[r] = true;
        keep_until(r, result.next);
    }

  private:
    static constexpr int kMost = 32;
    static constexpr Place kNowhere{UINT32_MAX};

    void release(int r) {
        if (is_dirty_[r] && next_[r] != Use::kNever) assembler_.store(places_[r], r);
        places_[r] = kNowhere;
        next_[r] = Use::kNever;
        is_dirty_[r] = false;
    }

    Assembler& assembler_;
    const int count_;
    std::array<Place, kMost> places_;
    std::array<uint32_t, kMost> next_;
    std::array<bool, kMost> is_dirty_{};
};

/// A register with the value of `source`, which the step may overwrite.
int writable_copy(const Use& source, Assembler& assembler, Registers& registers) {
    const int held = registers.find(source.place);
    if (held != Registers::kNone && source.next == Use::kNever) return held;
    const int r = registers.take();
    held == Registers::kNone ? assembler.load(r, source.place) : assembler.move(r, held);
    return r;
}

/// Only b can come straight from memory. If there is a choice, it is the factor that is needed later.
void order_factors(Step& step, const Assembler& assembler, const Registers& registers) {
    const auto rank = [&](const Use& use) {
        return registers.find(use.place) != Registers::kNone || !assembler.is_operand(use.place) ? 0
                                                                                                 : use.next;
    };
    const bool commutes = step.op == Op::sum || step.op == Op::multiply || step.op == Op::add;
    if (commutes && rank(step.b) < rank(step.a)) std::swap(step.a, step.b);
}

void emit_step(Step step, Assembler& assembler, Registers& registers) {
    if (step.op == Op::call) {
        registers.release_all();
        return assembler.call(step);
    }
    int result = Registers::kNone;
    if (step.op == Op::copy) {
        result = writable_copy(step.a, assembler, registers);
    } else {
        order_factors(step, assembler, registers);
        const int a = registers.fetch(step.a.place);
        // Operations on bits have no scalar form, and would read too much.
        const bool may_stay = assembler.is_operand(step.b.place) && step.op < Op::bit_and;
        const int b = may_stay ? registers.find(step.b.place) : registers.fetch(step.b.place);
        if (step.op == Op::sum)
            result = writable_copy(step.start, assembler, registers);
        else
            result = step.a.next == Use::kNever ? a : registers.take();
        if (b == Registers::kNone)
            assembler.compute(step, result, a, assembler.memory(step.b.place));
        else
            assembler.compute(step, result, a, assembler.vector(b));
    }
    for (const Use& use : {step.a, step.b, step.start})
        if (const int r = registers.find(use.place); r != Registers::kNone) registers.keep_until(r, use.next);
    registers.define(result, step.result);
}

}  // namespace

bool has_emitter() { return true; }

std::vector<uint8_t> emit(const Program& program, InstructionSet set, Index width) {
    Assembler assembler(program, set, width);
    Registers registers(assembler, set == InstructionSet::avx512 ? 32 : 16);
    for (const Step& step : list_steps(program)) {
        emit_step(step, assembler, registers);
        assembler.flush();
    }
    return assembler.finish();
}
#else
bool has_emitter() { return false; }
std::vector<uint8_t> emit(const Program& /*program*/, InstructionSet /*set*/, Index /*width*/) { return {}; }
#endif

}  // namespace stiffrk::codegen
