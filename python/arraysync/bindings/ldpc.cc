#include "bindings.h"

#include "coding/ldpc.h"

namespace
{

/// `edges` is (edges, 3): row, column and shift, in the order of rows and then of columns.
LdpcGraph checked_graph(const Array<int32_t>& edges, size_t columns, size_t lifting,
                        size_t message_columns, size_t core_rows)
{
    const size_t count = shape_of<2>(edges, "edges")[0];
    require_shape(edges, {count, 3}, "edges");
    LdpcGraph graph{lifting, columns, message_columns, core_rows, {}};
    std::vector<size_t> degrees(columns);
    for (size_t e = 0; e < count; ++e) {
        const size_t row = edges.at(e, 0), column = edges.at(e, 1), shift = edges.at(e, 2);
        if (row == graph.rows.size())
            graph.rows.emplace_back();
        else if (e == 0 || row != graph.rows.size() - 1 || column <= graph.rows[row].back().column)
            throw py::value_error("edges must be in the order of rows and columns");
        if (column >= columns || shift >= lifting)
            throw py::value_error("an edge lies outside the codeword");
        if (++degrees[column] > ldpc_max_column_degree)
            throw py::value_error("a column lies in too many rows");
        graph.rows.back().push_back({column, shift});
    }
    for (const auto& row : graph.rows)
        if (row.size() < 2)
            throw py::value_error("a row needs two edges or more");
    if (message_columns > columns || core_rows > graph.rows.size())
        throw py::value_error("the graph lacks some of its message columns or core rows");
    return graph;
}

py::tuple batch_decode_ldpc(const Array<float>& llrs, const Array<int32_t>& edges,
                            size_t message_columns, size_t core_rows, size_t iterations)
{
    const auto shape = shape_of<3>(llrs, "llrs");
    const LdpcGraph graph = checked_graph(edges, shape[1], shape[2], message_columns, core_rows);
    Array<uint8_t> bits({shape[0], message_columns, shape[2]});
    Array<bool> decoded(shape[0]);
    without_gil([&] {
        for (size_t b = 0; b < shape[0]; ++b)
            decoded.mutable_at(b) =
                decode_ldpc(graph, llrs.data(b), iterations, bits.mutable_data(b));
    });
    return py::make_tuple(bits, decoded);
}

const Bindings bindings([](py::module_& module) {
    module.def("decode_ldpc", &batch_decode_ldpc, "llrs"_a, "edges"_a, "message_columns"_a,
               "core_rows"_a, "iterations"_a);
});

} // namespace
