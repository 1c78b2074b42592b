#include "coding/ldpc.h"

#include "simd/aligned_vector.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coding/ldpc.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::arraysync::HWY_NAMESPACE
{
namespace
{

namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

// LLRs are 16-bit integers, and each lane takes one check of a row.
constexpr hn::ScalableTag<int16_t> shorts{};
using Llrs = hn::Vec<decltype(shorts)>;
constexpr size_t width = hn::MaxLanes(shorts);
constexpr int16_t llr_unit = 32;
constexpr int16_t largest = INT16_MAX / (ldpc_max_column_degree + 1);
// log(1 + exp(-x)) is about max(0, knee - x) / 4.
constexpr int16_t knee = 11 * llr_unit / 4;

/// The magnitude of the LLR of the sum of two bits, from the magnitudes of theirs.
HWY_INLINE Llrs box_plus(Llrs a, Llrs b)
{
    const Llrs low = hn::Min(a, b), high = hn::Max(a, b), limit = hn::Set(shorts, knee);
    const Llrs gap = hn::Min(hn::Sub(high, low), limit), sum = hn::Min(hn::Add(high, low), limit);
    return hn::Sub(low, hn::ShiftRight<2>(hn::Sub(sum, gap)));
}

HWY_INLINE Llrs capped(Llrs llrs)
{
    return hn::Min(hn::Abs(llrs), hn::Set(shorts, largest));
}

/// Each column's beliefs are stored twice in a row, so that any cyclic shift is a plain load, and
/// stay in the order of the row that last wrote them. Lanes beyond the lifting hold rubbish.
class Decoder
{
  public:
    explicit Decoder(const LdpcGraph& graph)
        : graph_(graph), size_(graph.lifting), padded_((size_ + width - 1) / width * width)
    {
        size_t edges = 0, degree = 0;
        for (const auto& row : graph.rows)
            edges += row.size(), degree = std::max(degree, row.size());
        thread_local AlignedVector<int16_t> scratch;
        scratch.resize((4 * graph.columns + edges) * padded_ + 2 * degree * width);
        int16_t* free = scratch.data();
        for (size_t c = 0; c < graph.columns; ++c, free += 4 * padded_)
            columns_.push_back({free, free + 2 * padded_, 0});
        messages_ = free;
        inputs_ = std::fill_n(messages_, edges * padded_, 0);
        targets_.resize(degree);
        sources_.resize(degree);
    }

    void load(const float* llrs)
    {
        const hn::ScalableTag<float> floats;
        const hn::Rebind<int16_t, decltype(floats)> narrow;
        constexpr size_t step = hn::MaxLanes(floats);
        const auto limit = hn::Set(floats, largest);
        for (size_t c = 0; c < graph_.columns; ++c, llrs += size_) {
            for (size_t z = 0; z < size_; z += step) {
                float tail[step] = {};
                const bool whole = z + step <= size_;
                if (!whole)
                    std::copy(llrs + z, llrs + size_, tail);
                auto v =
                    hn::Mul(hn::LoadU(floats, whole ? llrs + z : tail), hn::Set(floats, llr_unit));
                v = hn::Min(hn::Max(hn::IfThenZeroElse(hn::IsNaN(v), v), hn::Neg(limit)), limit);
                hn::StoreU(hn::DemoteTo(narrow, hn::NearestInt(v)), narrow,
                           columns_[c].beliefs + z);
            }
            std::copy_n(columns_[c].beliefs, size_, columns_[c].beliefs + size_);
        }
    }

    void iterate()
    {
        int16_t* messages = messages_;
        for (const auto& row : graph_.rows) {
            update(row, messages);
            messages += row.size() * padded_;
        }
    }

    /// Whether all checks of the first `rows` hold. Those of the core need every bit decided, or
    /// silence would pass for the codeword of zeros.
    bool checks_hold(size_t rows)
    {
        const Llrs zero = hn::Zero(shorts);
        for (size_t r = 0; r < rows; ++r) {
            const size_t degree = find_sources(graph_.rows[r]);
            for (size_t z = 0; z < size_; z += width) {
                Llrs parity = zero, least = hn::Set(shorts, 1);
                for (size_t e = 0; e < degree; ++e) {
                    const Llrs belief = hn::LoadU(shorts, sources_[e] + z);
                    parity = hn::Xor(parity, belief), least = hn::Min(least, hn::Abs(belief));
                }
                auto failed = hn::Lt(parity, zero);
                if (r < graph_.core_rows)
                    failed = hn::Or(failed, hn::Eq(least, zero));
                if (!hn::AllFalse(shorts,
                                  hn::And(failed, hn::FirstN(shorts, std::min(width, size_ - z)))))
                    return false;
            }
        }
        return true;
    }

    void decide(uint8_t* HWY_RESTRICT bits) const
    {
        const size_t size = size_;
        for (size_t c = 0; c < graph_.message_columns; ++c, bits += size) {
            const int16_t* HWY_RESTRICT beliefs = shifted({c, 0});
            for (size_t z = 0; z < size; ++z)
                bits[z] = beliefs[z] < 0;
        }
    }

  private:
    using Row = std::vector<LdpcGraph::Edge>;

    struct Column {
        int16_t *beliefs, *spare;
        size_t rotation;
    };

    const int16_t* shifted(LdpcGraph::Edge edge) const
    {
        const Column& column = columns_[edge.column];
        const size_t turn = edge.shift < column.rotation ? size_ : 0;
        return column.beliefs + (edge.shift + turn - column.rotation);
    }

    size_t find_sources(const Row& row)
    {
        for (size_t e = 0; e < row.size(); ++e)
            sources_[e] = shifted(row[e]);
        return row.size();
    }

    /// Replaces the row's messages, and moves each of its columns to that one's other buffer.
    void update(const Row& row, int16_t* messages)
    {
        const size_t degree = find_sources(row), size = size_;
        for (size_t e = 0; e < degree; ++e) {
            Column& column = columns_[row[e].column];
            std::swap(column.beliefs, column.spare);
            column.rotation = row[e].shift, targets_[e] = column.beliefs;
        }
        const int16_t* const* sources = sources_.data();
        int16_t* const* targets = targets_.data();
        int16_t *inputs = inputs_, *earlier = inputs_ + degree * width;
        // Backwards, so that the second copy overwrites the rubbish that ends the first.
        for (size_t z = padded_; z > 0; messages += degree * width) {
            z -= width;
            const auto take = [&](size_t e) {
                const Llrs input = hn::Sub(hn::LoadU(shorts, sources[e] + z),
                                           hn::Load(shorts, messages + e * width));
                hn::Store(input, shorts, inputs + e * width);
                return input;
            };
            Llrs signs = take(0), run = capped(signs);
            for (size_t e = 1; e < degree; ++e) {
                const Llrs input = take(e);
                hn::Store(run, shorts, earlier + e * width);
                signs = hn::Xor(signs, input), run = box_plus(run, capped(input));
            }
            const auto give = [&](size_t e, Llrs magnitude) {
                const Llrs input = hn::Load(shorts, inputs + e * width);
                const Llrs flip = hn::BroadcastSignBit(hn::Xor(input, signs));
                const Llrs message = hn::Sub(hn::Xor(magnitude, flip), flip);
                hn::Store(message, shorts, messages + e * width);
                hn::Store(hn::Add(input, message), shorts, targets[e] + z);
                hn::StoreU(hn::Add(input, message), shorts, targets[e] + size + z);
                return capped(input);
            };
            run = give(degree - 1, hn::Load(shorts, earlier + (degree - 1) * width));
            for (size_t e = degree - 2; e > 0; --e)
                run = box_plus(run, give(e, box_plus(run, hn::Load(shorts, earlier + e * width))));
            give(0, run);
        }
    }

    const LdpcGraph& graph_;
    const size_t size_, padded_;
    std::vector<Column> columns_;
    std::vector<const int16_t*> sources_;
    std::vector<int16_t*> targets_;
    int16_t *messages_, *inputs_;
};

} // namespace

bool decode_layers(const LdpcGraph& graph, const float* llrs, size_t iterations, uint8_t* bits)
{
    Decoder decoder(graph);
    decoder.load(llrs);
    for (size_t i = 0; i < iterations && !decoder.checks_hold(graph.rows.size()); ++i)
        decoder.iterate();
    decoder.decide(bits);
    return decoder.checks_hold(graph.core_rows);
}

} // namespace gr::arraysync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::arraysync
{

HWY_EXPORT(decode_layers);

bool decode_ldpc(const LdpcGraph& graph, const float* llrs, size_t iterations, uint8_t* bits)
{
    return HWY_DYNAMIC_DISPATCH(decode_layers)(graph, llrs, iterations, bits);
}

} // namespace gr::arraysync
#endif
