#include "bindings.h"

#include <gnuradio/arraysync/hermitian_eigen.h>
#include <gnuradio/arraysync/project_out.h>
#include <gnuradio/arraysync/rank_reduction.h>
#include <gnuradio/arraysync/smoothed_covariance.h>

#include <pybind11/stl.h>

#include <optional>

namespace
{

using Metric = std::optional<Array<cf32>>;

py::tuple batch_hermitian_eigen(const Array<cf32>& matrices, const Metric& metrics,
                                bool want_vectors)
{
    const auto shape = shape_of<3>(matrices, "matrices");
    const size_t count = shape[0], size = shape[1];
    require_shape(matrices, {count, size, size}, "matrices");
    if (metrics)
        require_shape(*metrics, {count, size, size}, "metrics");
    Array<float> values({count, size});
    Array<cf32> vectors({count, size, want_vectors ? size : 0});
    without_gil([&] {
        hermitian_eigen(matrices.data(), metrics ? metrics->data() : nullptr, count, size,
                        values.mutable_data(), want_vectors ? vectors.mutable_data() : nullptr);
    });
    return py::make_tuple(values, vectors);
}

Array<float> batch_rank_reduction_cost(const Array<cf32>& polynomials, const Metric& metrics,
                                       const Array<size_t>& ranks, const Array<cf32>& points)
{
    const auto shape = shape_of<4>(polynomials, "polynomials");
    const size_t count = shape[0], terms = shape[1], size = shape[2];
    const size_t trials = shape_of<2>(points, "points")[1];
    require_shape(polynomials, {count, terms, size, size}, "polynomials");
    if (metrics)
        require_shape(*metrics, {count, terms, size, size}, "metrics");
    require_shape(ranks, {count}, "ranks");
    require_shape(points, {count, trials}, "points");
    Array<float> costs({count, trials});
    without_gil([&] {
        for (size_t i = 0; i < count; ++i)
            rank_reduction_cost(polynomials.data(i), metrics ? metrics->data(i) : nullptr, terms,
                                size, ranks.at(i), points.data(i), trials, costs.mutable_data(i));
    });
    return costs;
}

py::tuple batch_project_out(const Array<cf32>& bases, const Array<cf32>& covariances, size_t terms)
{
    const auto shape = shape_of<3>(bases, "bases");
    const size_t count = shape[0], length = shape[2];
    require_shape(covariances, {count, length, length}, "covariances");
    if (terms == 0 || length % terms)
        throw py::value_error("terms must divide the length of the bases");
    const size_t size = length / terms;
    Array<cf32> projectors({count, terms, size, size}), captured({count, terms, size, size});
    without_gil([&] {
        for (size_t i = 0; i < count; ++i)
            project_out(bases.data(i), shape[1], covariances.data(i), terms, size,
                        projectors.mutable_data(i), captured.mutable_data(i));
    });
    return py::make_tuple(projectors, captured);
}

Array<cf32> batch_smoothed_covariance(const Array<cf32>& bodies, size_t window)
{
    const auto shape = shape_of<4>(bodies, "bodies");
    if (window == 0 || window > shape[1])
        throw py::value_error("the window must lie within a body");
    Array<cf32> covariances({shape[0], window * shape[3], window * shape[3]});
    without_gil([&] {
        for (size_t i = 0; i < shape[0]; ++i)
            smoothed_covariance(bodies.data(i), shape[1], shape[2], shape[3], window,
                                covariances.mutable_data(i));
    });
    return covariances;
}

const Bindings bindings([](py::module_& module) {
    module.def("hermitian_eigen", &batch_hermitian_eigen, "matrices"_a, "metrics"_a, "vectors"_a);
    module.def("project_out", &batch_project_out, "bases"_a, "covariances"_a, "terms"_a);
    module.def("smoothed_covariance", &batch_smoothed_covariance, "bodies"_a, "window"_a);
    module.def("rank_reduction_cost", &batch_rank_reduction_cost, "polynomials"_a, "metrics"_a,
               "ranks"_a, "points"_a);
});

} // namespace
