// Stacks of matrices, with the stack along the first axis.
#include "bindings.h"

#include <gnuradio/arraysync/matrix_entries.h>
#include <gnuradio/arraysync/matrix_product.h>
#include <gnuradio/arraysync/row_fft.h>

#include <cmath>

namespace
{

/// Of any layout, so that transposed and repeated matrices need no copy.
using Strided = py::array_t<cf32, py::array::forcecast>;

std::vector<MatrixView> views(const Strided& stack, const std::string& name)
{
    const auto shape = shape_of<3>(stack, name);
    constexpr auto size = py::ssize_t(sizeof(cf32));
    if (stack.strides(1) % size || stack.strides(2) % size)
        throw py::value_error(name + " must have strides of whole entries");
    std::vector<MatrixView> all;
    for (size_t i = 0; i < shape[0]; ++i)
        all.push_back(
            {stack.data(i), shape[1], shape[2], stack.strides(1) / size, stack.strides(2) / size});
    return all;
}

Array<cf32> batch_product(const Strided& left, const Strided& right)
{
    const auto a = views(left, "left"), b = views(right, "right");
    const size_t columns = right.shape(2);
    require_shape(right, {a.size(), size_t(left.shape(2)), columns}, "right");
    Array<cf32> out({a.size(), size_t(left.shape(1)), columns});
    without_gil([&] {
        for (size_t i = 0; i < a.size(); ++i)
            multiply_matrices(a[i], b[i], out.mutable_data(i));
    });
    return out;
}

/// The same for two matrices, into memory that the caller has.
void product_into(const Array<cf32>& left, const Array<cf32>& right, Array<cf32> out)
{
    const auto a = shape_of<2>(left, "left"), b = shape_of<2>(right, "right");
    require_shape(right, {a[1], b[1]}, "right");
    require_shape(out, {a[0], b[1]}, "out");
    cf32* const results = out.mutable_data();
    without_gil(
        [&] { multiply_matrices({left.data(), a[0], a[1]}, {right.data(), b[0], b[1]}, results); });
}

Array<cf32> batch_gram(const Strided& matrices)
{
    const auto all = views(matrices, "matrices");
    const size_t rows = matrices.shape(1);
    Array<cf32> out({all.size(), rows, rows});
    without_gil([&] {
        for (size_t i = 0; i < all.size(); ++i)
            multiply_to_hermitian(all[i].conjugated(), all[i].transposed(), out.mutable_data(i));
    });
    return out;
}

template <auto Kernel, size_t KeptAxis>
Array<float> batch_energy(const Array<cf32>& matrices)
{
    const auto shape = shape_of<3>(matrices, "matrices");
    Array<float> out({shape[0], shape[KeptAxis]});
    without_gil([&] {
        for (size_t i = 0; i < shape[0]; ++i)
            Kernel(matrices.data(i), shape[1], shape[2], out.mutable_data(i));
    });
    return out;
}

/// Σ conj(x[r, c])·x[r, c + 1] over each matrix.
Array<cf32> batch_neighbour_product(const Array<cf32>& matrices)
{
    const auto shape = shape_of<3>(matrices, "matrices");
    Array<cf32> out(shape[0]);
    without_gil([&] {
        for (size_t i = 0; i < shape[0]; ++i) {
            const cf32* const first = matrices.data(i);
            const size_t size = shape[1] * shape[2];
            cf32 sum = shape[2] > 1 ? inner_product(first, first + 1, size - 1) : 0;
            for (size_t at = shape[2]; shape[2] > 1 && at < size; at += shape[2])
                sum -= std::conj(first[at - 1]) * first[at]; // from one row into the next
            out.mutable_at(i) = sum;
        }
    });
    return out;
}

void batch_scale_in_place(Array<cf32>& matrices, const Array<cf32>& factors)
{
    const auto shape = shape_of<3>(matrices, "matrices");
    require_shape(factors, {shape[0]}, "factors");
    without_gil([&] {
        for (size_t i = 0; i < shape[0]; ++i)
            scale_entries(matrices.data(i), shape[1] * shape[2], factors.at(i),
                          matrices.mutable_data(i));
    });
}

Array<cf32> batch_scale_columns(const Array<cf32>& matrices, const Array<float>& factors)
{
    const auto shape = shape_of<3>(matrices, "matrices");
    require_shape(factors, {shape[0], shape[2]}, "factors");
    Array<cf32> out(shape);
    without_gil([&] {
        for (size_t i = 0; i < shape[0]; ++i)
            scale_columns(matrices.data(i), shape[1], shape[2], factors.data(i),
                          out.mutable_data(i));
    });
    return out;
}

/// Turns `matrices` (users, rows, columns) by each frame's `rates` (frames, users).
Array<cf32> batch_turn_columns(const Array<cf32>& matrices, const Array<float>& times,
                               const Array<double>& rates)
{
    const auto shape = shape_of<3>(matrices, "matrices");
    const size_t count = shape_of<2>(rates, "rates")[0];
    require_shape(rates, {count, shape[0]}, "rates");
    require_shape(times, {shape[0], shape[2]}, "times");
    Array<cf32> out({count, shape[0], shape[1], shape[2]});
    without_gil([&] {
        for (size_t f = 0; f < count; ++f)
            for (size_t k = 0; k < shape[0]; ++k)
                turn_columns(matrices.data(k), shape[1], shape[2], times.data(k), rates.at(f, k),
                             out.mutable_data(f, k));
    });
    return out;
}

/// The unitary transform. `out` may be `rows`.
void batch_transform_rows(const Array<cf32>& rows, bool inverse, Array<cf32>& out)
{
    const auto shape = shape_of<2>(rows, "rows");
    require_shape(out, {shape[0], shape[1]}, "out");
    const float scale = 1 / std::sqrt(float(shape[1]));
    without_gil([&] {
        transform_rows(rows.data(), shape[0], shape[1], inverse, scale, out.mutable_data());
    });
}

const Bindings bindings([](py::module_& module) {
    module.def("product", &batch_product, "left"_a, "right"_a);
    module.def("transform_rows", &batch_transform_rows, "rows"_a, "inverse"_a, "out"_a.noconvert());
    module.def("product_into", &product_into, "left"_a, "right"_a, "out"_a.noconvert());
    module.def("gram", &batch_gram, "matrices"_a);
    module.def("energy_of_rows", &batch_energy<row_energy, 1>, "matrices"_a);
    module.def("energy_of_columns", &batch_energy<column_energy, 2>, "matrices"_a);
    module.def("neighbour_product", &batch_neighbour_product, "matrices"_a);
    module.def("scale_in_place", &batch_scale_in_place, "matrices"_a.noconvert(), "factors"_a);
    module.def("scale_columns", &batch_scale_columns, "matrices"_a, "factors"_a);
    module.def("turn_columns", &batch_turn_columns, "matrices"_a, "times"_a, "rates"_a);
});

} // namespace
