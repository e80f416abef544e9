// The command line of a campaign.
#pragma once

#include <set>

#include "family.hpp"
#include "testproblems/harness/measure.hpp"
#include "testproblems/harness/options.hpp"

namespace stiffrk::campaign {

/// Every campaign takes --seed, --only and --format. Anything unknown or malformed throws the usage.
class Command {
  public:
    /// `options` has the program's own options with their defaults, and `flags` those that take no value.
    Command(std::vector<std::string> words, std::map<std::string, std::string> options,
            const std::vector<std::string>& flags, const char* usage)
        : options_(std::move(options)), usage_(usage) {
        options_.insert({{"--seed", "1"}, {"--only", "."}, {"--format", "text"}});
        for (const std::string& flag : flags)
            if (std::erase(words, flag) > 0) flags_.insert(flag);
        if (!bench::parse_options(words, options_, usage).empty()) throw std::runtime_error(usage);
        format_ = bench::format_named(text("--format"), usage);
    }

    bool has(const std::string& flag) const { return flags_.contains(flag); }
    const std::string& text(const std::string& option) const { return options_.at(option); }
    uint64_t number(const std::string& option, uint64_t least = 0) const {
        if (!bench::matches(text(option), "^[0-9]{1,9}$") || std::stoul(text(option)) < least)
            throw std::runtime_error(usage_);
        return std::stoul(text(option));
    }
    bench::Format format() const { return format_; }
    /// Those that --only matches.
    std::vector<Family> choose(std::vector<Family> families) const {
        std::erase_if(families,
                      [&](const Family& family) { return !bench::matches(family.name, text("--only")); });
        if (families.empty()) throw std::runtime_error("no family matches " + text("--only"));
        return families;
    }

  private:
    std::map<std::string, std::string> options_;
    std::set<std::string> flags_;
    const char* usage_;
    bench::Format format_;
};

}  // namespace stiffrk::campaign
