// What separated carriers have in common on the array. Include it after <hwy/foreach_target.h>,
// as simd.h.
#if defined(ARRAYSYNC_SPATIAL_FIT_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ARRAYSYNC_SPATIAL_FIT_H
#undef ARRAYSYNC_SPATIAL_FIT_H
#else
#define ARRAYSYNC_SPATIAL_FIT_H
#endif

#include "linalg/lane_signatures.h"
#include "sync/carrier_separator.h"

#include <gnuradio/arraysync/hermitian_eigen.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{

/// Each carrier's signature, and each user's covariance. The arrays are `CarrierSurvey`'s.
class SpatialFit
{
  public:
    RealArray powers, spectra[3];
    LaneArray signatures;           ///< (groups of slots, antennas)
    std::vector<cf32> covariances;  ///< (users, antennas, antennas)
    std::vector<float> eigenvalues; ///< (users, antennas), ascending
    std::vector<cf32> eigenvectors; ///< (users, antennas, antennas), in columns

    void measure(const CarrierComb& comb, const OffsetBodies& bodies,
                 const CarrierSeparator& separator, bool by_carrier, bool by_user)
    {
        d_comb = &comb, d_symbols = bodies.symbols, d_antennas = bodies.antennas;
        for (RealArray* array : {&powers, spectra, spectra + 1, spectra + 2})
            array->clear(comb.slots());
        signatures.resize(separator.groups() * d_antennas);
        if (by_user)
            covariances.assign(comb.users() * d_antennas * d_antennas, 0);
        for (size_t group = 0; group < separator.groups(); ++group) {
            const LaneView by_symbol{separator.carriers(group), d_symbols, d_antennas, d_antennas,
                                     1};
            const Vec active = separator.active().vector(group);
            if (by_carrier)
                find_signatures(by_symbol, active, group);
            else
                powers.set_vector(group, lane_product<true>(by_symbol.data, by_symbol.data, 1,
                                                            d_symbols * d_antennas)
                                             .re);
            if (by_user)
                pool(by_symbol.transposed(), hn::Mul(active, separator.weights().vector(group)),
                     group, by_carrier && d_symbols >= d_antennas);
        }
        if (by_user)
            finish_covariances();
    }

    void decompose(bool with_vectors)
    {
        eigenvalues.resize(d_comb->users() * d_antennas), eigenvectors.resize(covariances.size());
        hermitian_eigen(covariances.data(), nullptr, d_comb->users(), d_antennas,
                        eigenvalues.data(), with_vectors ? eigenvectors.data() : nullptr);
    }

    /// How many there are in the user's covariance.
    size_t snapshots(size_t user) const
    {
        const auto used = d_comb->used.begin();
        return d_symbols * size_t(std::count(used + d_comb->first_slot(user),
                                             used + d_comb->first_slot(user + 1), true));
    }

    /// `out` is (slots, antennas).
    void copy_signatures(cf32* out) const
    {
        for (size_t first = 0; first < d_comb->slots(); first += lanes) {
            const CVec* own = &signatures[first / lanes * d_antennas];
            store_columns(out + first * d_antennas, std::min(lanes, d_comb->slots() - first),
                          d_antennas, [=](size_t m) HWY_ATTR { return own[m]; });
        }
    }

  private:
    /// From the smaller of the two Gram matrices.
    void find_signatures(const LaneView by_symbol, Vec active, size_t group)
    {
        CVec* signature = &signatures[group * d_antennas];
        const bool direct = d_symbols >= d_antennas;
        CVec* vector = direct ? signature : d_course.resize(d_symbols);
        d_finder.set(direct ? by_symbol.transposed() : by_symbol);
        const Spectrum spectrum = d_finder.find(active, vector);
        if (!direct) {
            for (size_t m = 0; m < d_antennas; ++m)
                signature[m] =
                    lane_product<true>(vector, by_symbol.data + m, d_antennas, d_symbols);
            SignatureFinder::normalise(signature, d_antennas);
        }
        for (size_t m = 0; m < d_antennas; ++m)
            signature[m] = mul(signature[m], active);
        powers.set_vector(group, hn::Add(spectrum.largest, spectrum.rest));
        spectra[0].set_vector(group, spectrum.largest);
        spectra[1].set_vector(group, spectrum.rest);
        spectra[2].set_vector(group, spectrum.rest_squares);
    }

    /// Adds one group's carriers to their users' lower triangles. The finder may have the products.
    void pool(const LaneView by_antenna, Vec weights, size_t group, bool known)
    {
        const size_t n = d_antennas, first = group * lanes;
        const Vec slots = hn::Iota(floats, float(first));
        size_t user = 0, count = 0;
        while (d_comb->first_slot(user + 1) <= first)
            ++user;
        Vec shares[lanes] = {};
        for (size_t u = user; u < d_comb->users() && d_comb->first_slot(u) < first + lanes; ++u)
            shares[count++] = hn::IfThenElseZero(
                hn::And(hn::Ge(slots, hn::Set(floats, float(d_comb->first_slot(u)))),
                        hn::Lt(slots, hn::Set(floats, float(d_comb->first_slot(u + 1))))),
                weights);
        cf32* sums = covariances.data() + user * n * n;
        const auto include = [&](size_t i, size_t j, CVec product) HWY_ATTR {
            for (size_t u = 0; u < count; ++u)
                sums[(u * n + i) * n + j] += total(mul(product, shares[u]));
        };
        if (!known)
            return for_each_product(by_antenna, include);
        for (size_t i = 0; i < n; ++i)
            for (size_t j = 0; j <= i; ++j)
                include(i, j, d_finder.gram()[i * n + j]);
    }

    void finish_covariances()
    {
        const size_t n = d_antennas;
        for (size_t user = 0; user < d_comb->users(); ++user) {
            const float scale = 1 / float(snapshots(user));
            cf32* matrix = covariances.data() + user * n * n;
            for (size_t i = 0; i < n; ++i) {
                for (size_t j = 0; j < i; ++j)
                    matrix[j * n + i] = std::conj(matrix[i * n + j] *= scale);
                matrix[i * n + i] = scale * matrix[i * n + i].real();
            }
        }
    }

    const CarrierComb* d_comb = nullptr;
    size_t d_symbols = 0, d_antennas = 0;
    SignatureFinder d_finder;
    LaneArray d_course;
};

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
