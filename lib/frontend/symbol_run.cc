#include "frontend/run_sums.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::arraysync
{
namespace
{

// A symbol is absent when its power is this many deviations, within these ratios, below the
// others'.
constexpr double dip_deviations = 5.5, least_dip = 1.35, most_dip = 5;
// Two parts of a run differ when, by this many deviations, they are under half as alike as one is.
constexpr double change_deviations = 2.5;
// An odd symbol's covariance is this many times further off than the others', and by this share.
constexpr double odd_ratio = 6, odd_share = 0.3;
constexpr size_t fewest_to_compare = 6;
// The first and last paths are where this share of the power has come, and is still to come.
constexpr double edge_share = 0.14;

using Complex = std::complex<double>;

double dot(Complex a, Complex b)
{
    return a.real() * b.real() + a.imag() * b.imag();
}

double squared(Complex a)
{
    return dot(a, a);
}

/// Minus the logarithm of the chance that a gamma variable of unit scale exceeds `value`.
double gamma_score(double value, size_t shape)
{
    const double x = std::min(value, 1000.0);
    double term = 1, series = 1;
    for (size_t k = 1; k < shape; ++k)
        series += term *= x / double(k);
    return std::min(x - std::log(series), 690.0);
}

double score_of(const RunSums& sums)
{
    double value = 0, trace_noise = 0;
    Complex trace = 0;
    for (size_t e = 0; e < sums.total.size(); ++e)
        value += squared(sums.total[e]) / sums.noise[e];
    for (size_t e = 0; e < sums.total.size(); e += sums.rank + 1)
        trace += sums.total[e], trace_noise += sums.noise[e];
    return std::max(gamma_score(value, sums.total.size()), squared(trace) / trace_noise);
}

/// Whether the first symbol has the power of the stronger ones, and for how many that stays so.
std::pair<bool, size_t> presence(const RunSums& sums, const RunLayout& layout)
{
    // Logarithms, averaged over directions, so that no interferer can hide a gap.
    const size_t count = layout.symbols, rank = sums.rank;
    thread_local std::vector<double> levels, ordered;
    levels.assign(count, 0);
    double weights = 0;
    for (size_t r = 0; r < rank; ++r) {
        const double weight = 1 / sums.colour[r * (rank + 1)];
        weights += weight;
        for (size_t s = 0; s < count; ++s)
            levels[s] += weight * std::log(sums.powers[s * rank + r] + 1e-12f);
    }
    for (double& level : levels)
        level /= weights;

    ordered = levels;
    std::sort(ordered.begin(), ordered.end());
    const double most = std::log(most_dip);
    const size_t near_top =
        ordered.end() - std::upper_bound(ordered.begin(), ordered.end(), ordered.back() - most);
    const double usual = ordered[count - 1 - std::min(near_top, count / 2 + 1) / 2];
    const double by_chance = 1 / std::sqrt(weights * double(layout.period()));
    // Steps between neighbours show how a channel that changes with each symbol fades.
    ordered.pop_back();
    for (size_t s = 0; s + 1 < count; ++s)
        ordered[s] = std::abs(levels[s + 1] - levels[s]);
    std::sort(ordered.begin(), ordered.end());
    const double seen = 1.3 * ordered[(count - 2) / 2];
    const double dip = std::max(
        {dip_deviations * by_chance, std::min(dip_deviations * seen, most), std::log(least_dip)});

    const bool begins = levels[0] > usual - dip;
    const auto differs = [&](double level) { return (level > usual - dip) != begins; };
    return {begins, std::find_if(levels.begin(), levels.end(), differs) - levels.begin()};
}

/// The first symbol whose timing, offsets or channel are not those of the ones before, or `count`.
size_t first_change(const RunSums& sums, size_t count)
{
    const size_t entries = sums.total.size(), judged = std::min<size_t>(3, count / 2);
    double own = 0, least_scatter = INFINITY;
    for (const cf32 entry : sums.matrices)
        own += squared(entry);
    thread_local std::vector<Complex> heads;
    heads.assign(entries, 0);
    size_t best = count;
    bool differs = false;
    for (size_t split = 1; split < count; ++split) {
        double head_power = 0, tail_power = 0, between = 0;
        for (size_t e = 0; e < entries; ++e) {
            const Complex head = heads[e] += sums.matrices[(split - 1) * entries + e];
            const Complex tail = Complex(sums.total[e]) - head;
            head_power += squared(head), tail_power += squared(tail), between += dot(head, tail);
        }
        const double before = double(split), after = double(count - split);
        const double scatter = (own - head_power / before - tail_power / after) / double(count - 2);
        // Against the longer part, and either where both are long enough to judge.
        const double within =
            std::max(split >= judged ? (head_power / before - scatter) / before : 0,
                     count - split >= judged ? (tail_power / after - scatter) / after : 0);
        const double variance =
            std::max(scatter, 1e-9) / double(2 * entries) * (1 / before + 1 / after);
        const double deviation =
            std::sqrt(variance * std::max({within, scatter / double(count), 0.0}) + 1e-20);
        differs |= within / 2 - between / (before * after) >= change_deviations * deviation;
        if (scatter < least_scatter)
            least_scatter = scatter, best = split;
    }
    return differs ? best : count;
}

bool first_is_odd(const RunSums& sums, size_t count)
{
    const size_t entries = sums.total.size();
    double first = 0, later = 0;
    for (size_t e = 0; e < entries; ++e) {
        Complex mean = 0;
        for (size_t s = 2; s < count; ++s)
            mean += sums.covariances[s * entries + e];
        mean /= double(count - 2);
        first += squared(Complex(sums.covariances[e]) - mean);
        for (size_t s = 2; s < count; ++s)
            later += squared(Complex(sums.covariances[s * entries + e]) - mean);
    }
    return first > std::max(odd_ratio * later / double(count - 2), odd_share * double(sums.rank));
}

/// A path at delay d adds its power to the likeness from d to d + cp_len.
std::pair<int, int> path_edges(const std::vector<float>& likeness, const RunLayout& layout)
{
    const int period = int(layout.period()), cp_len = int(layout.cp_len), reach = cp_len / 2;
    const auto at = [&](int delay) {
        return likeness[(delay + int(layout.margin) + period) % period];
    };
    const auto sum = [&](int first, int count) {
        double total = 0;
        for (int delay = first; delay < first + count; ++delay)
            total += at(delay);
        return total;
    };
    // The delay from `first` on, up to `reach` either side of the middle, that gains the most.
    const auto best_from = [&](int first, auto gain) {
        int best = first;
        double gained = 0, most = 0;
        for (int delay = first; delay < first + 2 * reach; ++delay)
            if ((gained += gain(delay)) > most)
                most = gained, best = delay + 1;
        return best;
    };
    const int centre = best_from(-reach, [&](int d) { return at(d + cp_len) - at(d); });
    const double level = std::max(sum(centre - reach, cp_len + 2 * reach), 1e-20) / cp_len;
    const auto edge = [&](double share) {
        return best_from(centre - reach, [&](int d) {
            const double arrived = 0.5 + (at(d) - at(d + cp_len)) / (2 * level);
            return share - arrived;
        });
    };
    const int first = edge(edge_share), last = edge(1 - edge_share);
    const int beyond = int(std::lround(edge_share * std::max(last - first, 0)));
    return {first - beyond, last + beyond};
}

} // namespace

RunVerdict judge_run(const cf32* samples, size_t antennas, const RunLayout& layout,
                     bool doubt_first)
{
    const size_t count = layout.symbols;
    const bool compare = doubt_first && count >= fewest_to_compare;
    thread_local RunSums sums;
    sum_run(samples, antennas, layout, compare, sums);
    if (!sums.rank)
        return {0, false, count, 0, 0};
    auto [begins, alike] = presence(sums, layout);
    if (alike == count)
        alike = first_change(sums, count);
    if (alike == count && compare && first_is_odd(sums, count))
        alike = 1;
    const auto [early, late] = path_edges(sums.likeness, layout);
    return {score_of(sums), begins, alike, early, late};
}

} // namespace gr::arraysync
