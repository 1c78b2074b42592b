#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::arraysync
{

/// A quasi-cyclic LDPC code: each row and column of its base graph stands for `lifting` of them.
struct LdpcGraph {
    /// Check z of the row holds bit (z + shift) mod `lifting` of the column.
    struct Edge {
        std::size_t column, shift;
    };

    std::size_t lifting, columns;
    std::size_t message_columns;         ///< the first columns, whose bits are the result
    std::size_t core_rows;               ///< the first rows, which decide on success
    std::vector<std::vector<Edge>> rows; ///< each with two or more edges, in different columns
};

/// A column may lie in at most this many rows, which keeps 16-bit sums from overflowing.
constexpr std::size_t ldpc_max_column_degree = 31;

/// Decodes one codeword by layered min-sum, and stops as soon as all checks hold.
///
/// Each minimum of two is corrected towards belief propagation's value, with a straight line for
/// log(1 + exp(-x)). So `llrs`, (columns, lifting), should be true values of log P(0)/P(1). NaN
/// counts as zero. `bits` is (message_columns, lifting). Returns whether the checks of the core
/// rows hold, with none of their bits undecided.
bool decode_ldpc(const LdpcGraph& graph, const float* llrs, std::size_t iterations, uint8_t* bits);

} // namespace gr::arraysync
