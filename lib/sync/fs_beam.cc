#include <gnuradio/arraysync/fs_beam.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <memory>
#include <vector>

namespace gr::arraysync
{
namespace
{

enum Term { energy, explained, gradient, curvature };
using Sums = std::array<double, 4>;

/// One user's terms in each beam, at the offset that was last tried.
class Terms
{
  public:
    Terms(const AlignmentRules& rules, const TrainingBasis& basis, const cf32* beams)
        : wanted(new bool[rules.beams]), rules_(rules), basis_(basis), beams_(beams),
          count_(rules.beams), values_(4 * count_)
    {
        std::fill_n(wanted.get(), count_, true);
    }

    float operator()(Term term, size_t beam) const { return values_[term * count_ + beam]; }

    /// The terms of beams that are not wanted become zero.
    void align(double cfo)
    {
        align_training(basis_, cfo, beams_, count_, wanted.get(), nullptr, nullptr, values_.data());
    }

    /// As `align`, from the `even` beams alone. Each odd one gets the mean of its neighbours.
    void align_roughly(double cfo, const cf32* even)
    {
        const size_t half = count_ / 2;
        std::vector<float> measured(4 * half);
        align_training(basis_, cfo, even, half, nullptr, nullptr, nullptr, measured.data());
        for (size_t first = 0; first < 4 * half; first += half)
            for (size_t i = first; i < first + half; ++i) {
                values_[2 * i] = measured[i];
                values_[2 * i + 1] =
                    (measured[i] + measured[i + 1 < first + half ? i + 1 : first]) / 2;
            }
    }

    const float* energies() const { return values_.data(); }

    void want_only(BeamRun run)
    {
        std::fill_n(wanted.get(), count_, false);
        for (size_t b = run.first; b < size_t(run.first + run.length); ++b)
            wanted[wrapped(b)] = true;
    }

    Sums sum(BeamRun run) const
    {
        Sums sums = {};
        for (size_t b = run.first; b < size_t(run.first + run.length); ++b)
            for (const Term term : {energy, explained, gradient, curvature})
                sums[term] += (*this)(term, wrapped(b));
        return sums;
    }

    /// (11) and (13)
    double stepped(double cfo, BeamRun window) const
    {
        const Sums sums = sum(window);
        cfo += sums[gradient] / (sums[curvature] + 1e-20);
        return std::fmin(std::fmax(cfo, -rules_.reach), rules_.reach);
    }

    /// (18): the window in which a step would explain the greatest share of what is `received`.
    size_t best_direction(const float* received) const
    {
        thread_local std::vector<Sums> memory;
        memory.resize(count_ + 1);
        Sums* const before = memory.data();
        Sums all = {};
        for (size_t b = 0; b < count_; before[++b] = all) {
            all[energy] += received[b];
            for (const Term term : {explained, gradient, curvature})
                all[term] += (*this)(term, b);
        }
        size_t best = 0;
        double greatest = 0;
        for (size_t d = 0; d < rules_.directions; ++d) {
            const size_t first = rules_.windows[d].first, end = first + rules_.windows[d].length;
            const auto in = [&](Term term) {
                const double upto =
                    end > count_ ? all[term] + before[end - count_][term] : before[end][term];
                return upto - before[first][term];
            };
            const double fit = in(explained)*in(curvature) + in(gradient)*in(gradient);
            if (const double whole = in(curvature)*in(energy); whole > 0 && fit > greatest * whole)
                greatest = fit / whole, best = d;
        }
        return best;
    }

    std::unique_ptr<bool[]> wanted;

  private:
    size_t wrapped(size_t beam) const { return beam < count_ ? beam : beam - count_; }

    const AlignmentRules& rules_;
    const TrainingBasis& basis_;
    const cf32* beams_;
    size_t count_;
    std::vector<float> values_;
};

/// (21) and (22). Returns the mean of what the fit leaves over in the qualified beams.
float qualify(const AlignmentRules& rules, Terms& terms, BeamRun window, const float* received,
              float* ratios)
{
    const auto left_over = [&](size_t b) {
        return std::max(received[b] - terms(explained, b), rules.least_left_over);
    };
    const auto qualifies = [&](float ratio) { return ratio >= rules.qualifying_ratio; };
    for (size_t b = 0; b < rules.beams; ++b)
        ratios[b] = terms(explained, b) / left_over(b);
    const bool any = std::any_of(ratios, ratios + rules.beams, qualifies);
    terms.want_only(window);
    float sum = 0, count = 0;
    for (size_t b = 0; b < rules.beams; ++b)
        if (any ? qualifies(ratios[b]) : terms.wanted[b] && ratios[b] > 0)
            sum += left_over(b), ++count;
        else
            ratios[b] = 0;
    return sum / count;
}

} // namespace

AlignedUser align_user(const AlignmentRules& rules, const TrainingBasis& basis,
                       const TrainingBeams& beams, double cfo, float* ratios)
{
    const float* const received = beams.received;
    Terms all(rules, basis, beams.all), near(rules, basis, beams.all);
    if (beams.even)
        all.align_roughly(cfo, beams.even);
    else
        all.align(cfo);
    size_t direction = all.best_direction(all.energies());

    // The direction hardly moves between the first iteration and the last.
    BeamRun window = rules.windows[direction];
    cfo = all.stepped(cfo, window);
    near.want_only(window);
    for (int iteration = 2; iteration < rules.iterations; ++iteration) {
        const double before = cfo;
        near.align(cfo);
        cfo = near.stepped(cfo, window);
        if (std::abs(cfo - before) <= rules.settled)
            break;
    }

    all.want_only(rules.surroundings[direction]);
    const size_t beside = beams.even ? 1 : 0; // An even beam speaks for its neighbours too.
    for (size_t b = 0; b < rules.beams; b += 1 + beside) {
        const float promise =
            all(explained, b) + all(gradient, b) * all(gradient, b) / all(curvature, b);
        if (promise > rules.promising_share * received[b])
            for (size_t other = b + rules.beams - beside; other <= b + rules.beams + beside;
                 ++other)
                all.wanted[other % rules.beams] = true;
    }
    all.align(cfo);
    direction = all.best_direction(received);
    window = rules.windows[direction];
    AlignedUser user{all.stepped(cfo, window),
                     cfo,
                     direction,
                     {},
                     qualify(rules, all, window, received, ratios)};
    std::copy_n(all.sum(window).begin(), 4, user.sums);
    return user;
}

} // namespace gr::arraysync
