#include "frontend/wave_fit.h"

#include <gnuradio/arraysync/common_phase.h>
#include <gnuradio/arraysync/matrix_entries.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <vector>

namespace gr::arraysync
{
namespace
{

constexpr double rounding = 1e-6;
constexpr int newton_steps = 2;

struct Baseline {
    double x, y, length, least;
    double pairs = 0, magnitudes = 0, geometric = 0, arithmetic = 0, weight = 0;
    std::complex<double> product = 0;
    bool near = false;
};

/// A thread's memory.
struct Workspace {
    std::vector<cf32> rows, products;
    std::vector<float> power, levels;
    std::vector<double> noise, scratch;
    std::vector<char> live;
    std::vector<Baseline> baselines;
};

/// Fills `rows`, and each antenna's `power` and `noise`.
void whiten(const NoisyChannel& channel, size_t n, Workspace& w)
{
    double floor = 0; // for a channel without noise
    for (size_t r = 0; r < channel.rows; ++r)
        for (size_t m = 0; m < n; m += 8)
            floor = std::max(floor,
                             std::norm(rounding * std::complex<double>(channel.values[r * n + m])));
    w.rows.resize(channel.rows * n), w.power.resize(n), w.noise.assign(n, 0);
    for (size_t r = 0; r < channel.rows; ++r) {
        const float* const variance = channel.variance + r * channel.row_step;
        const size_t given = channel.antenna_step ? n : 1;
        const double level =
            std::max(std::accumulate(variance, variance + given, 0.0) / given, floor);
        scale_entries(channel.values + r * n, n, 1 / std::sqrt(level), &w.rows[r * n]);
        for (size_t m = 0; m < given; ++m)
            w.noise[m] += variance[m] / (level * channel.rows);
    }
    for (size_t m = 0; m < n; ++m)
        w.noise[m] = std::max(w.noise[m * channel.antenna_step], rounding);
    column_energy(w.rows.data(), channel.rows, n, w.power.data());
}

/// Fills `live`, and gives the mean noise of those antennas.
double find_live(const Baselines& rules, double count, Workspace& w)
{
    const size_t n = rules.antennas;
    w.scratch = w.noise, w.live.resize(n);
    std::nth_element(w.scratch.begin(), w.scratch.begin() + n / 2, w.scratch.end());
    const double usual = w.scratch[n / 2], scatter = rules.deviations * std::sqrt(count);
    double signal = 0, trust = 0, noise = 0;
    for (size_t m = 0; m < n; ++m) {
        const double own = w.noise[m] > usual ? std::pow(usual / w.noise[m], 2) : 1;
        signal += own * (w.power[m] - count * w.noise[m]), trust += own;
    }
    signal /= trust;
    const double loudest = std::max(signal / count, usual / rules.dead_share);
    for (size_t m = 0; m < n; ++m) {
        w.live[m] = w.power[m] + (scatter - count) * w.noise[m] > rules.dead_share * signal &&
                    w.noise[m] < loudest;
        noise += w.live[m] * w.noise[m];
    }
    return noise / std::count(w.live.begin(), w.live.end(), true);
}

/// sums[m] = Σ_r conj(x[r, m])·x[r, m + gap]
void sum_diagonal(const cf32* x, size_t rows, size_t n, size_t gap, std::vector<cf32>& sums)
{
    // As one long row, whose products across the rows' ends are not used.
    const size_t count = rows * n - gap;
    sums.resize(rows * n);
    conjugate_sum(x, x + gap, 0, 1, count, sums.data());
    for (size_t r = 1; r < rows; ++r)
        for (size_t m = 0; m < n - gap; ++m)
            sums[m] += sums[r * n + m];
}

/// Sums the pairs into `baselines`, and gives how many rows hold the signal above `noise` in each
/// entry.
double sum_pairs(const Baselines& array, size_t rows, double noise, Workspace& w)
{
    const size_t n = array.antennas;
    double sum = 0, squares = 0;
    for (size_t m = 0; m < n; ++m)
        for (size_t r = 0; r < rows && !w.live[m]; ++r)
            w.rows[r * n + m] = 0;
    w.levels.resize(rows);
    row_energy(w.rows.data(), rows, n, w.levels.data());
    noise *= std::count(w.live.begin(), w.live.end(), true);
    for (const float level : w.levels)
        sum += level - noise, squares += (level - noise) * (level - noise);
    size_t gap = n;
    w.baselines.clear();
    for (const double* own = array.table; own < array.table + 4 * array.count; own += 4)
        w.baselines.push_back({own[0], own[1], own[2], own[3]});
    for (const int64_t* pair = array.members; pair < array.members + 3 * array.pairs; pair += 3) {
        if (!w.live[pair[0]] || !w.live[pair[1]])
            continue;
        if (size_t(pair[1] - pair[0]) != gap) {
            gap = pair[1] - pair[0];
            sum_diagonal(w.rows.data(), rows, n, gap, w.products);
        }
        const cf32 product = w.products[pair[0]];
        const float one = w.power[pair[0]], other = w.power[pair[1]];
        Baseline& b = w.baselines[pair[2]];
        b.pairs += 1, b.product += product;
        b.magnitudes += std::sqrt(std::norm(product));
        b.geometric += std::sqrt(one * other), b.arithmetic += (one + other) / 2;
    }
    return std::max(sum * sum / squares, 1.0);
}

/// Each weight is ρ/(1 − ρ²)², for the correlation ρ that noise and spread leave the baseline.
///
/// Equal weights make the most likely plane wave. A cluster is left to the near neighbours: their
/// phases vary less, and the others only repeat their errors.
void weigh(std::vector<Baseline>& baselines, double noise)
{
    double shortest = INFINITY, power = 0, magnitude = 0, pairs = 0, squares = 0, largest = 0;
    for (const Baseline& b : baselines)
        shortest = b.pairs ? std::min(shortest, b.length) : shortest;
    for (Baseline& b : baselines)
        if ((b.near = b.length <= 1.5 * shortest)) {
            power += b.arithmetic, magnitude += b.magnitudes;
            pairs += b.pairs, squares += b.pairs * b.length * b.length;
        }
    const double signal = std::max(power - noise * pairs, rounding * power);
    const double decay = std::log(std::max(signal / magnitude, 1.0)) * pairs / squares;
    for (Baseline& b : baselines) {
        const double rho = std::exp(-decay * b.length * b.length) * signal / power;
        b.weight = rho / std::pow(1 - rho * rho + 1e-3, 2), largest = std::max(largest, b.weight);
    }
    for (Baseline& b : baselines)
        b.weight /= largest, b.product *= b.weight;
}

/// The t of the two highest peaks on the grid, or NaN.
std::array<double, 2> find_peaks(const Baselines& array, Workspace& w)
{
    const size_t n = array.points;
    w.levels.assign(n + 2, 0);
    float* const levels = w.levels.data() + 1;
    for (size_t b = 0; b < array.count; ++b) {
        const cf32 product(w.baselines[b].product);
        const float* const cosines = array.pattern + 2 * b * n;
        for (size_t p = 0; p < n; ++p)
            levels[p] += product.real() * cosines[p] + product.imag() * cosines[n + p];
    }
    levels[-1] = levels[array.is_line ? 1 : n - 1], levels[n] = levels[array.is_line ? n - 2 : 0];
    std::pair<double, double> best{-INFINITY, NAN}, next = best;
    for (size_t p = 0; p < n; ++p)
        if (const double left = levels[p] - w.levels[p], right = levels[p] - levels[p + 1];
            left > 0 && right >= 0) {
            const double top =
                levels[p] + std::pow(left - right, 2) / (8 * (left + right)); // a parabola's
            if (top > next.first)
                next = {top, array.grid[p]};
            if (next.first > best.first)
                std::swap(best, next);
        }
    return {best.second, next.second};
}

/// Calls `use` with each baseline, its slope, and its product less the phase of a wave from `t`.
template <typename Use>
void align(bool is_line, const std::vector<Baseline>& baselines, double t, Use use)
{
    const double cosine = is_line ? t : std::cos(t), sine = is_line ? 0 : std::sin(t);
    for (const Baseline& b : baselines) {
        const float phase = b.x * cosine + b.y * sine;
        use(b, is_line ? b.x : b.y * cosine - b.x * sine,
            b.product * std::complex<double>(std::cos(phase), -std::sin(phase)));
    }
}

/// Moves `t` to the top of its peak, and gives the height there.
double climb(const Baselines& array, const std::vector<Baseline>& baselines, double& t)
{
    const double longest = array.grid[1] - array.grid[0];
    for (int step = 0;; ++step) {
        double height = 0, gradient = 0, curvature = 0;
        align(array.is_line, baselines, t, [&](auto&, double slope, auto turned) {
            height += turned.real(), gradient += turned.imag() * slope;
            curvature += turned.real() * slope * slope;
        });
        if (step == newton_steps)
            return height;
        t += std::fmin(std::fmax(gradient / std::abs(curvature), -longest), longest);
        t = array.is_line ? std::clamp(t, -1.0, 1.0) : t;
    }
}

} // namespace

WaveFit fit_wave(const Baselines& array, const NoisyChannel& channel)
{
    thread_local Workspace space;
    Workspace& w = space;
    WaveFit fit{};
    whiten(channel, array.antennas, w);
    if (!std::isfinite(std::accumulate(w.noise.begin(), w.noise.end(), 0.0)))
        return fit.noise = NAN, fit;
    fit.noise = find_live(array, channel.noisy_rows, w);
    fit.taps = sum_pairs(array, channel.rows, fit.noise * channel.noisy_rows / channel.rows, w);
    weigh(w.baselines, fit.noise * channel.noisy_rows);

    const auto [best, next] = find_peaks(array, w);
    fit.height = climb(array, w.baselines, fit.t = best);
    fit.runner_up = climb(array, w.baselines, fit.rival = next);
    if (fit.runner_up > fit.height)
        std::swap(fit.height, fit.runner_up), std::swap(fit.t, fit.rival);

    std::vector<double>& levers = w.scratch;
    levers.clear();
    align(array.is_line, w.baselines, fit.t, [&](const Baseline& b, double slope, auto turned) {
        const double weight = b.weight, lever = levers.emplace_back(weight * slope);
        fit.pairs += weight * b.pairs, fit.weights += weight * weight * b.pairs;
        fit.magnitudes += weight * b.magnitudes, fit.geometric += weight * b.geometric;
        fit.arithmetic += weight * b.arithmetic, fit.pair_levers += lever * lever * b.pairs;
        fit.curvature += turned.real() * slope * slope;
        if (b.near) {
            fit.near_height += turned.real(), fit.near_pairs += weight * b.least * b.pairs;
            fit.near_arithmetic += weight * b.least * b.arithmetic;
        }
    });
    std::vector<double>& net = w.noise;
    net.assign(array.antennas, 0);
    for (const int64_t* pair = array.members; pair < array.members + 3 * array.pairs; pair += 3)
        if (w.live[pair[0]] && w.live[pair[1]])
            net[pair[0]] -= levers[pair[2]], net[pair[1]] += levers[pair[2]];
    fit.antenna_levers = std::inner_product(net.begin(), net.end(), net.begin(), 0.0);
    return fit;
}

} // namespace gr::arraysync
