#include "backend/error_meter.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <utility>
#include <vector>

namespace gr::arraysync
{
namespace
{

/// A clarity is a cell's SINR times its squared half-distance. A float's leading bits sort it into
/// one of eight bins an octave, from 2^-16 to 2^16.
constexpr int clarity_bins = 256, first_bin = (127 - 16) * 8;
/// At this clarity, noise alone leaves a mean distance of an eighth.
constexpr float easy_clarity = 8;

int clarity_bin(float clarity)
{
    uint32_t bits;
    std::memcpy(&bits, &clarity, sizeof bits);
    return std::clamp(int(bits >> 20) - first_bin, 0, clarity_bins - 1);
}

float octave_of(int bin)
{
    static const auto within = [] {
        std::array<float, 8> octaves{};
        for (size_t i = 0; i < 8; ++i)
            octaves[i] = std::log2(1 + (i + 0.5f) / 8);
        return octaves;
    }();
    return float(bin / 8 - 16) + within[bin % 8];
}

/// `cells` and `errors` are `stride` floats apart.
void find_excess(const float* cells, const float* errors, size_t count, size_t stride,
                 float quantile, float* excess)
{
    float all_cells = 0, all_errors = 0, last = -1, limit = 0;
    for (size_t i = 0; i < count; ++i) {
        all_cells += cells[i * stride], all_errors += errors[i * stride];
        if (const float n = std::max(cells[i * stride], 1.f); n != last) {
            // Wilson and Hilferty's quantile of the gamma distribution.
            const float root = 1 - 1 / (9 * n) + quantile / (3 * std::sqrt(n));
            limit = n * root * root * root, last = n;
        }
        excess[i] = limit;
    }
    float level = all_errors / std::max(all_cells, 1.f), rest_cells = 0, rest_errors = 0;
    for (size_t i = 0; i < count; ++i)
        if (!(errors[i * stride] > excess[i] * level))
            rest_cells += cells[i * stride], rest_errors += errors[i * stride];
    level = rest_errors / std::max(rest_cells, 1.f) + 1e-12f;
    for (size_t i = 0; i < count; ++i)
        excess[i] = errors[i * stride] > excess[i] * level
                        ? errors[i * stride] / (std::max(cells[i * stride], 1.f) * level)
                        : 1;
}

struct Bin {
    float place, weight; // place: in its table, at a scale of one
    const float* table;
};

/// The scale at which the tables predict the `measured` error, drawn towards the `expected` one.
float solve_scale(const VisibleNoise& visible, const std::vector<Bin>& bins, double measured,
                  double cells, double expected)
{
    const double target = std::log(std::max(measured, 1e-12)), prior = std::log(expected);
    const double doubt = visible.log_variance + 1 / cells;
    const double steps_a_neper = visible.steps_an_octave / M_LN2;
    double level = target;
    for (int step = 0; step < 3; ++step) {
        float here = 0, above = 0;
        for (const Bin& bin : bins) {
            const float place = bin.place + float(level * steps_a_neper);
            const float* at =
                bin.table + (place > 0 ? size_t(std::min(place, float(visible.steps - 3))) : 0);
            here += bin.weight * at[0], above += bin.weight * at[2];
        }
        const double slope = 1 + std::log(above / here) * steps_a_neper / 2;
        const double pull = slope * (target - level - std::log(here)) / doubt + prior - level;
        const double change = std::clamp(pull / (slope * slope / doubt + 1), -1.5, 1.5);
        level += change;
        if (!(std::abs(change) > 0.01))
            break;
    }
    return float(std::isfinite(level) ? std::exp(level) : expected);
}

/// Paths whose shifts scatter about their mean make the errors grow with time squared.
float growth_of(const SymbolSums* sums, const double* times, size_t count)
{
    double cells = 1e-20, mean = 0, errors = 0, moment = 1e-20, leverage = 0;
    for (size_t s = 0; s < count; ++s)
        cells += sums[s].cells, mean += sums[s].cells * times[s] * times[s];
    for (size_t s = 0; s < count; ++s) {
        const double lever = times[s] * times[s] - mean / cells;
        moment += sums[s].cells * lever * lever;
        leverage += sums[s].error * lever, errors += sums[s].error;
    }
    return leverage > 4 * errors / cells * std::sqrt(moment) ? float(leverage / moment) : 0;
}

struct Run {
    size_t symbol = 0;
    float cells = 0, used = 0, decided = 0;
};

} // namespace

void measure_errors(const TrackedGrid& grid, const VisibleNoise& visible, double quantile,
                    float large_excess, const TrackSums& sums, const ErrorProfile& profile)
{
    constexpr size_t stride = sizeof(SymbolSums) / sizeof(float);
    const size_t n = grid.carriers, count = grid.symbols, own = sums.user * count;
    const float *carrier_cells = sums.by_carrier, *carrier_errors = sums.by_carrier + n;
    find_excess(&sums.by_symbol->cells, &sums.by_symbol->error, count, stride, float(quantile),
                profile.symbol_excess);
    find_excess(carrier_cells, carrier_errors, n, 1, float(quantile), profile.carrier_excess);

    thread_local std::vector<Run> runs;
    thread_local std::vector<Bin> bins;
    runs.assign(grid.runs, {}), bins.clear();
    float cells = 0, typical = 0, spread = 0;
    for (size_t s = 0; s < count; ++s) {
        Run& run = runs[grid.run_of[s]];
        run.symbol = s, run.cells += sums.by_symbol[s].cells, cells += sums.by_symbol[s].cells;
        typical += sums.by_symbol[s].error / profile.symbol_excess[s];
    }
    cells = std::max(cells, 1.f);
    for (size_t k = 0; k < n; ++k)
        spread += profile.carrier_excess[k] * carrier_cells[k];
    TrackErrors& summary = *profile.summary;
    summary = {0, std::max(spread / cells, 1.f), 0, 0, 0, 0};

    const auto squared_step = [&](const Run& run) {
        return grid.slicers[own + run.symbol].step * grid.slicers[own + run.symbol].step;
    };
    float histogram[clarity_bins] = {}, all_sinr = 0, all_used = 1e-20f;
    for (size_t r = 0; r < grid.runs; ++r) {
        Run& run = runs[r];
        const float *sinr = sums.sinr + r * n, unit = squared_step(run);
        float total = 0;
        for (size_t k = 0; k < n; ++k)
            run.used += sinr[k] > 0, total += sinr[k];
        all_sinr += total, all_used += run.used, run.used = std::max(run.used, 1.f);
        summary.best_sinr = std::max(summary.best_sinr, total / run.used);
        const float weight = run.cells / (cells * run.used);
        for (size_t k = 0; k < n; ++k)
            if (sinr[k] > 0)
                histogram[clarity_bin(sinr[k] * unit)] += weight;
        const int64_t table = visible.table_of[own + run.symbol];
        if (r + 1 < grid.runs && visible.table_of[own + runs[r + 1].symbol] == table)
            continue;
        for (int b = 0; b < clarity_bins; ++b)
            if (histogram[b] > 0)
                bins.push_back(
                    {float((-octave_of(b) - visible.lowest_octave) * visible.steps_an_octave),
                     std::exchange(histogram[b], 0), visible.shares + table * visible.steps});
    }
    summary.scale =
        solve_scale(visible, bins, typical / (cells * summary.spread), cells, sums.expected_scale);
    summary.growth = growth_of(sums.by_symbol, grid.times + own, count) * all_used / all_sinr;

    for (size_t r = 0; r < grid.runs; ++r) {
        const float *sinr = sums.sinr + r * n, unit = squared_step(runs[r]) / summary.scale;
        for (size_t k = 0; k < n; ++k)
            if (sinr[k] > 0)
                runs[r].decided += sinr[k] * certainty_at(sinr[k] * unit);
    }
    for (size_t s = 0; s < count; ++s) {
        const Run& run = runs[grid.run_of[s]];
        profile.phase_weights[s] =
            run.decided / run.used * sums.by_symbol[s].cells + sums.by_symbol[s].pilot_weight;
    }

    for (size_t k = 0; k < n; ++k) {
        if (!(profile.carrier_excess[k] > large_excess))
            continue;
        float clarity = 0;
        bool inside = false;
        for (size_t r = 0; r < grid.runs; ++r) {
            const float* sinr = sums.sinr + r * n;
            clarity = std::max(clarity, sinr[k] * squared_step(runs[r]));
            inside |= sinr[(k + 1) % n] > 0 && sinr[(k + n - 1) % n] > 0;
        }
        const float distance = carrier_errors[k] / (carrier_cells[k] * clarity);
        summary.worst_carrier = std::max(summary.worst_carrier, distance);
        if (!inside && clarity > easy_clarity * summary.scale)
            summary.worst_edge = std::max(summary.worst_edge, distance);
    }
}

void fill_variances(const TrackedGrid& grid, const float* sinr, const ErrorProfile& profile,
                    const bool* used, const int64_t* rows, size_t count, float* variances)
{
    const size_t n = grid.carriers;
    for (size_t i = 0; i < count; ++i, variances += n) {
        const size_t s = rows[i], before = rows[i - (i > 0)];
        if (i > 0 && grid.run_of[s] == grid.run_of[before] &&
            profile.symbol_excess[s] == profile.symbol_excess[before]) {
            std::copy_n(variances - n, n, variances);
            continue;
        }
        const float *row = sinr + grid.run_of[s] * n, *excess = profile.carrier_excess;
        const float factor = profile.summary->scale * profile.symbol_excess[s];
        const auto* flags = reinterpret_cast<const uint8_t*>(used + s * n);
        for (size_t k = 0; k < n; ++k)
            variances[k] = float(flags[k]) * factor * excess[k] / (row[k] > 1e-6f ? row[k] : 1e-6f);
    }
}

} // namespace gr::arraysync
