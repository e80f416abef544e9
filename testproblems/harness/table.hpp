// Tables of results, printed for people or as CSV or JSON.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <string>
#include <variant>
#include <vector>

namespace stiffrk::bench {

/// Text must not hold commas, quotes or backslashes. A number that is not finite counts as missing.
using Cell = std::variant<std::string, double>;

struct Table {
    std::string name;
    std::vector<std::string> columns;
    std::vector<std::vector<Cell>> rows{};
};

enum class Format { text, csv, json };

inline std::string to_string(const Cell& cell, Format format) {
    if (const auto* text = std::get_if<std::string>(&cell))
        return format == Format::json ? '"' + *text + '"' : *text;
    const double value = std::get<double>(cell);
    if (!std::isfinite(value)) return format == Format::json ? "null" : format == Format::csv ? "" : "-";
    char digits[32];
    const int precision = value == std::floor(value) ? 15 : format == Format::text ? 4 : 6;
    std::snprintf(digits, sizeof digits, "%.*g", precision, value);
    return digits;
}

/// As aligned text under its name, or as CSV.
inline void print_lines(const Table& table, Format format) {
    std::vector<std::vector<std::string>> lines = {table.columns};
    for (const auto& row : table.rows) {
        lines.emplace_back();
        for (const Cell& cell : row) lines.back().push_back(to_string(cell, format));
    }
    std::vector<int> widths(table.columns.size());
    if (format == Format::text) {
        std::printf("%s\n", table.name.c_str());
        for (const auto& line : lines)
            for (std::size_t k = 0; k < line.size(); ++k)
                widths[k] = std::max<int>(widths[k], line[k].size());
    }
    for (const auto& line : lines) {
        std::printf("%-*s", widths[0], line[0].c_str());
        for (std::size_t k = 1; k < line.size(); ++k)
            std::printf("%s%*s", format == Format::csv ? "," : "  ", widths[k], line[k].c_str());
        std::printf("\n");
    }
}

inline void print_json(const Table& table) {
    std::printf("\"%s\": [", table.name.c_str());
    for (const auto& row : table.rows) {
        std::printf("%s\n  {", &row == table.rows.data() ? "" : ",");
        for (std::size_t k = 0; k < row.size(); ++k)
            std::printf("%s\"%s\": %s", k == 0 ? "" : ", ", table.columns[k].c_str(),
                        to_string(row[k], Format::json).c_str());
        std::printf("}");
    }
    std::printf("]");
}

/// Text and CSV put an empty line between tables. JSON is one object that maps each name to a list of rows.
inline void print(const std::vector<Table>& tables, Format format) {
    if (format == Format::json) std::printf("{");
    for (const Table& table : tables) {
        if (&table != tables.data()) std::printf(format == Format::json ? ",\n" : "\n");
        format == Format::json ? print_json(table) : print_lines(table, format);
    }
    if (format == Format::json) std::printf("}\n");
}

}  // namespace stiffrk::bench
