// Handles and reference data for the tests of the tableau methods.
#pragma once

#include <gmock/gmock.h>

#include <fstream>
#include <map>
#include <memory>
#include <sstream>
#include <string>
#include <vector>

#include "stiffrk/tableau.h"

namespace stiffrk::tests {

using Values = std::vector<double>;

class TableauHandle {
  public:
    TableauHandle() = default;
    explicit TableauHandle(const std::string& name) {
        EXPECT_EQ(stiffrk_tableau_set_name(*this, name.c_str()), STIFFRK_OK) << name;
    }
    /// A is given by rows.
    TableauHandle(const std::vector<Values>& a, const Values& b, const Values& c = {}) {
        Values columns;
        for (std::size_t j = 0; j < b.size(); ++j)
            for (const Values& row : a) columns.push_back(j < row.size() ? row[j] : 0);
        EXPECT_EQ(stiffrk_tableau_set_coefficients(*this, std::ssize(b), columns.data(), b.data(),
                                                   c.empty() ? nullptr : c.data()),
                  STIFFRK_OK);
    }

    operator stiffrk_tableau*() const { return handle_.get(); }
    int property(int32_t code) const { return stiffrk_tableau_property(*this, code); }
    Values array(int32_t code) const {
        Values values(stiffrk_tableau_array(*this, code, 0, nullptr));
        stiffrk_tableau_array(*this, code, std::ssize(values), values.data());
        return values;
    }

  private:
    std::shared_ptr<stiffrk_tableau> handle_{stiffrk_tableau_create(), stiffrk_tableau_destroy};
};

/// The lines of a file in tests/data/, without the comments.
inline std::vector<std::istringstream> data_lines(const std::string& name) {
    std::ifstream file(STIFFRK_SOURCE_DIR "/tests/data/" + name);
    std::vector<std::istringstream> lines;
    for (std::string line; std::getline(file, line);)
        if (!line.starts_with('#')) lines.emplace_back(line);
    return lines;
}

/// By method and key.
inline std::map<std::string, std::map<std::string, Values>> reference_tableaux() {
    std::map<std::string, std::map<std::string, Values>> methods;
    for (std::istringstream& line : data_lines("tableaux.txt")) {
        std::string name, key;
        line >> name >> key;
        for (double value = 0; line >> value;) methods[name][key].push_back(value);
    }
    EXPECT_EQ(methods.size(), 39U);
    return methods;
}

}  // namespace stiffrk::tests
