// Reads the machine code back with objdump, so that AVX-512 is tested on processors that cannot run it.
#include <gtest/gtest.h>

#include <cstdio>
#include <cstring>
#include <fstream>
#include <map>
#include <sstream>

#include "support/programs.hpp"

namespace stiffrk::tests {
namespace {

using codegen::InstructionSet;

/// In Intel's syntax. Empty without objdump.
std::vector<std::string> disassemble(const std::vector<uint8_t>& code) {
    const std::string path = testing::TempDir() + "stiffrk-code-" + std::to_string(std::random_device()());
    std::ofstream(path, std::ios::binary).write(reinterpret_cast<const char*>(code.data()), std::ssize(code));
    const std::string command = "objdump -D -b binary -m i386:x86-64 -M intel --no-show-raw-insn " + path;
    std::vector<std::string> lines;
    if (FILE* pipe = popen(command.c_str(), "r")) {
        for (char line[256]; std::fgets(line, sizeof line, pipe) != nullptr;)
            if (const char* tab = std::strchr(line, '\t')) lines.emplace_back(tab + 1);
        pclose(pipe);
    }
    std::remove(path.c_str());
    return lines;
}

/// Does what such a listing says, as the processor's manual defines it.
class Machine {
  public:
    /// Stands in for a Routine.
    template <class... Arguments>
    void run(double* temporaries, Arguments*... arguments) {
        codegen::Addresses addresses{const_cast<double*>(constants.data()), temporaries, arguments...};
        pointers_["rdi"] = reinterpret_cast<char*>(addresses.data());
        for (std::string line : listing) {
            std::ranges::replace(line, ',', ' ');
            std::istringstream words(line);
            std::string name;
            words >> name;
            std::vector<Operand> operands;
            for (std::string word; words >> word;) operands.push_back(parse(word, words));
            execute(name, operands);
        }
    }

    std::vector<std::string> listing;
    std::vector<double> constants;
    int highest_register = 0;

  private:
    struct Operand {
        void* place;
        int lanes;
    };

    Operand parse(std::string word, std::istream& rest) {
        if (word[0] == 'r') return {&pointers_[word], 1};
        const std::map<char, int> lanes{{'Q', 1}, {'X', 2}, {'Y', 4}, {'Z', 8}};
        const int count = lanes.at(static_cast<char>(std::toupper(word[0])));
        if (!word.ends_with("WORD")) {
            const int number = std::stoi(word.substr(3));
            highest_register = std::max(highest_register, number);
            return {vectors_[number], count};
        }
        rest >> word >> word;  // PTR [base+offset]
        const size_t end = word.find_first_of("+]");
        const long offset = word[end] == '+' ? std::stol(word.substr(end + 1), nullptr, 16) : 0;
        return {pointers_.at(word.substr(1, end - 1)) + offset, count};
    }

    void execute(const std::string& name, const std::vector<Operand>& o) {
        if (name == "endbr64" || name == "vzeroupper" || name == "ret") return;
        if (name == "mov") return void(std::memcpy(o[0].place, o[1].place, sizeof(char*)));
        const bool spreads = name == "vbroadcastsd" || name == "vmovddup";
        const std::string stem = name.substr(0, name.size() - 2);
        for (int k = 0; k < (name.ends_with("sd") && !spreads ? 1 : o[0].lanes); ++k) {
            double& r = static_cast<double*>(o[0].place)[k];
            const double a = static_cast<double*>(o[1].place)[spreads ? 0 : k];
            const double b = static_cast<double*>(o.back().place)[spreads ? 0 : k];
            const std::pair<std::string_view, double> meanings[] = {{"vmov", a},
                                                                    {"vmovu", a},
                                                                    {"vmova", a},
                                                                    {"vadd", a + b},
                                                                    {"vsub", a - b},
                                                                    {"vmul", a * b},
                                                                    {"vdiv", a / b},
                                                                    {"vmin", a < b ? a : b},
                                                                    {"vfmadd231", std::fma(a, b, r)},
                                                                    {"vfnmadd231", std::fma(-a, b, r)}};
            const auto found = std::ranges::find_if(meanings, [&](const auto& m) { return m.first == stem; });
            ASSERT_TRUE(spreads || found != std::end(meanings)) << name;
            r = spreads ? a : found->second;
        }
    }

    std::map<std::string, char*> pointers_;
    double vectors_[32][8]{};
};

TEST(Encoding, MeansWhatTheProgramDoes) {
    if (!codegen::has_emitter()) GTEST_SKIP() << "needs Xbyak";
    for (const InstructionSet set : {InstructionSet::avx2, InstructionSet::avx512})
        for (Index lanes = 1; lanes <= (set == InstructionSet::avx2 ? 4 : 8); lanes *= 2) {
            // The offsets reach beyond those that AVX-512 compresses into a byte.
            const RandomProgram source({.lanes = lanes, .seed = 1, .variables = 160, .length = 600});
            Machine machine;
            machine.listing = disassemble(emit(source.program, set, lanes));
            machine.constants = source.program.constants();
            if (machine.listing.empty()) GTEST_SKIP() << "needs objdump";
            EXPECT_TRUE(same_bits(source.results(machine), source.expected(true))) << lanes << " lanes";
            EXPECT_EQ(machine.highest_register, set == InstructionSet::avx2 ? 15 : 31);
        }
}

}  // namespace
}  // namespace stiffrk::tests
