#include <gnuradio/arraysync/path_placement.h>

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::arraysync
{
namespace
{

/// Power against delay, which wraps around.
struct Profile {
    std::vector<float> power;

    explicit Profile(size_t period) : power(period) {}

    int period() const { return int(power.size()); }

    float operator[](int delay) const
    {
        while (delay < 0)
            delay += period();
        while (delay >= period())
            delay -= period();
        return power[delay];
    }

    void add(const float* other, float weight)
    {
        for (size_t d = 0; d < power.size(); ++d)
            power[d] += weight * other[d];
    }

    double sum(int first, int count) const
    {
        double total = 0;
        for (int d = first; d < first + count; ++d)
            total += (*this)[d];
        return total;
    }

    double total() const { return std::reduce(power.begin(), power.end()); }

    /// The `taps` taps near tap 0 that hold the most: where they begin, and their sum.
    std::pair<int, double> fullest(int taps, int radius) const
    {
        const int earliest = -std::min(taps + radius, (period() + taps) / 2);
        std::pair<int, double> best{earliest, sum(earliest, taps)};
        double running = best.second;
        for (int d = earliest + 1; d <= std::min(radius, earliest + period() - 1); ++d) {
            running += (*this)[d + taps - 1] - (*this)[d - 1];
            if (running > best.second)
                best = {d, running};
        }
        return best;
    }

    /// The taps outside a window, in no order.
    std::vector<float> outside(int window, int taps) const
    {
        std::vector<float> values(period() - taps);
        const int first = (window + taps + 2 * period()) % period();
        const int to_end = std::min(period() - first, period() - taps);
        std::copy_n(power.begin() + first, to_end, values.begin());
        std::copy_n(power.begin(), period() - taps - to_end, values.begin() + to_end);
        return values;
    }
};

/// Quickselect without branches on the values, which are too random to predict.
float quantile(const std::vector<float>& values, float share)
{
    thread_local std::vector<float> memory;
    memory.resize(2 * values.size());
    float *const lower = memory.data(), *const higher = lower + values.size();
    const float* left = values.data();
    for (size_t count = values.size(), rank = size_t(share * float(count));;) {
        const float a = left[0], b = left[count / 2], c = left[count - 1];
        const float pivot = std::max(std::min(a, b), std::min(std::max(a, b), c));
        size_t below = 0, above = 0;
        for (size_t i = 0; i < count; ++i) {
            const float value = left[i];
            lower[below] = higher[above] = value;
            below += value<pivot, above += value> pivot;
        }
        if (rank < below)
            left = lower, count = below;
        else if (rank >= count - above)
            left = higher, rank -= count - above, count = above;
        else
            return pivot;
    }
}

/// Taps without a path, taken as gamma variables.
struct Noise {
    float mean, shape, deviation;

    Noise(const std::vector<float>& values, float least, float looks)
    {
        const float median = std::max(quantile(values, 0.5f), least);
        const float spread = (quantile(values, 0.75f) - quantile(values, 0.25f)) / 1.35f / median;
        shape = std::clamp(1 / std::max(spread * spread, 1e-12f), 1.f, looks);
        mean = median / (1 - 0.31f / shape);
        deviation = mean / std::sqrt(shape);
    }

    /// About minus the logarithm of the chance of `excess` above the mean.
    float evidence(float excess) const
    {
        return excess > 0 ? shape * (excess / mean - std::log1p(excess / mean)) : 0;
    }
};

/// Walks back from the strongest path for as long as the taps, less `price` each, gain evidence.
int first_path(const Profile& profile, const Noise& noise, int earliest, int peak, float price,
               float oversampling)
{
    constexpr float weakest = 0.02f;
    // No gap costs more than this, so that a user far ahead of the others is not overlooked.
    constexpr float beyond_chance = 20;
    float lobes[16];
    for (int k = 0; k < 16; ++k) {
        const float nearness = oversampling / float(k + 1);
        lobes[k] = std::min(0.15f * nearness * std::sqrt(nearness), 0.5f);
    }
    int first = peak;
    float total = 0, most = 0;
    for (int d = peak - 1; d >= earliest; --d) {
        float masked = weakest * (profile[peak] - noise.mean);
        for (int k = 0; k < 16 && d + k < peak; ++k)
            masked = std::max(masked, lobes[k] * (profile[d + k + 1] - noise.mean));
        total = std::max(total, most - beyond_chance) +
                noise.evidence(profile[d] - noise.mean - masked) - price;
        if (total > most)
            first = d, most = total;
    }
    return first;
}

/// How many taps before `first` to cut. Where the energy leaves a choice, it is `usual`. Paths are
/// best kept within `fit` taps of the cut, and else within `taps`.
int best_lead(const Profile& profile, const Noise& noise, int first, int fit, int taps, int usual,
              float energy)
{
    const auto seen = [&](int d) {
        return std::max(profile[d] - noise.mean - noise.deviation, 0.f);
    };
    const float pull = std::max(1e-3f * energy / float(fit), noise.deviation / 2);
    int best = 0;
    float gained = 0, most = -pull * float(usual);
    for (int lead = 1; lead < fit; ++lead) {
        gained += seen(first - lead) - seen(first - lead + fit);
        if (taps > fit)
            gained -= seen(first - lead + taps);
        if (const float value = gained - pull * float(std::abs(lead - usual)); value > most)
            best = lead, most = value;
    }
    return best;
}

/// Each user's profile, summed over its pieces, in the variant that `variants` then names.
std::vector<Profile> best_variants(const float* profiles, const int32_t* users, size_t pieces,
                                   size_t variants, size_t length, const PlacementRules& rules,
                                   std::vector<int>& chosen)
{
    const int taps = int(rules.taps), period = int(rules.period);
    std::vector<Profile> best(*std::max_element(users, users + pieces) + 1, Profile(period));
    chosen.assign(best.size(), 0);
    Profile profile(period);
    for (size_t user = 0; user < best.size(); ++user) {
        double most = -INFINITY;
        for (size_t variant = 0; variant < variants; ++variant) {
            std::fill(profile.power.begin(), profile.power.end(), 0.f);
            for (size_t p = 0; p < pieces; ++p)
                if (size_t(users[p]) == user)
                    profile.add(profiles + (p * variants + variant) * length, 1);
            const double excess =
                profile.fullest(taps, int(rules.radius)).second - profile.total() * taps / period;
            if (excess > most)
                most = excess, chosen[user] = int(variant), std::swap(best[user], profile);
        }
    }
    return best;
}

/// Sets `first` and `cut` from the profile of all users, and `window`.
void place_cut(const Profile& all, const PlacementRules& rules, Placement& placed)
{
    const int period = all.period(), fit = int(rules.fit);
    int window = placed.window, taps = int(rules.taps);
    // Side lobes pass for paths more easily in a long window, so take the short one where it will
    // do.
    if (fit < taps) {
        const double floor = (all.total() - all.sum(window, taps)) / (period - taps);
        const auto [start, sum] = all.fullest(fit, int(rules.radius) + taps - fit);
        if (sum - fit * floor > 0.9 * (all.sum(window, taps) - taps * floor))
            window = start, taps = fit;
    }
    int peak = window;
    for (int d = window; d < window + taps; ++d)
        peak = all[d] > all[peak] ? d : peak;
    const Noise noise(all.outside(window, taps), 1e-5f * all[peak], rules.looks);
    float energy = 1e-20f, squares = 0;
    for (int d = window; d < window + taps; ++d) {
        const float excess = std::max(all[d] - noise.mean, 0.f);
        energy += excess, squares += excess * excess;
    }
    // The more a typical path stands above the noise, the less likely is one that barely does.
    const float price = std::clamp(std::log(squares / energy / noise.deviation), 1.f, 5.f);
    // A window longer than `fit` holds all paths that any cut could serve.
    const int earliest = window - std::min((period - taps) / 2, taps > fit ? 2 : taps);
    placed.first = first_path(all, noise, earliest, peak, price, rules.oversampling);

    const int usual = (fit + 1) / 4;
    const int lead = best_lead(all, noise, placed.first, fit, int(rules.taps), usual, energy);
    placed.cut = placed.first - lead;
    // Where the paths nearly fill the taps and noise could hide one, the last path tells the first.
    if (price < 4 && lead <= 2 && lead < usual)
        placed.first = placed.cut;
}

} // namespace

std::optional<Placement> place_paths(const float* profiles, const int32_t* users, size_t pieces,
                                     size_t variants, size_t length, const PlacementRules& rules)
{
    const int taps = int(rules.taps), period = int(rules.period), radius = int(rules.radius);
    Placement placed{};
    const auto own =
        best_variants(profiles, users, pieces, variants, length, rules, placed.variants);

    Profile shares(period);
    for (const Profile& profile : own)
        shares.add(profile.power.data(), float(1 / (profile.total() + 1e-30)));
    const int window = placed.window = shares.fullest(taps, radius).first;

    placed.explained.assign(pieces, -INFINITY);
    for (size_t row = 0; row < pieces * variants; ++row) {
        const float* power = profiles + row * length;
        float inside = 0;
        for (int i = 0, d = (window + 2 * period) % period; i < taps; ++i, ++d)
            inside += power[d < period ? d : d - period];
        const float outside = std::reduce(power, power + period) - inside;
        const float excess = inside - outside * float(taps) / float(period - taps);
        float& best = placed.explained[row / variants];
        best = std::max(best, excess * float(length / period));
    }

    std::vector<float> floors;
    for (const Profile& profile : own) {
        floors.push_back(float(taps) * quantile(profile.outside(window, taps), 0.5f));
        placed.energy.push_back(std::max(float(profile.sum(window, taps)) - floors.back(), 0.f));
    }
    const float strongest = *std::max_element(placed.energy.begin(), placed.energy.end());
    if (!(strongest > 1e-12f && strongest < 1e30f))
        return std::nullopt;
    // Strong users are levelled, and those near their floor fade out.
    Profile all(period);
    for (size_t user = 0; user < own.size(); ++user) {
        const float level = placed.energy[user] + 2 * std::max(floors[user], 1e-5f * strongest);
        all.add(own[user].power.data(), placed.energy[user] / level / level);
    }
    place_cut(all, rules, placed);
    return placed;
}

} // namespace gr::arraysync
