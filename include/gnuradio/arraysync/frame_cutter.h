#pragma once

#include <gnuradio/arraysync/types.h>

#include <cstdint>
#include <vector>

namespace gr::arraysync
{

/// The recent snapshots of a stream, in two buffers that meet at the sample `seam`.
struct SplitStream {
    const cf32 *before, *after;
    int64_t first, seam, end;
};

/// Where a frame lies in the stream.
struct FramePlace {
    int64_t gap_first; ///< from here to `cut`, nothing is sent
    int64_t cut;       ///< the first sample to copy
    int64_t start;     ///< NaN and infinity before this sample become zero
    int64_t afresh;    ///< not zero: forget the DC offset first, as after a retune
};

/// Copies frames out of a stream, less its DC offset.
///
/// The offset is averaged over a part of each payload and over the gaps. Each stretch is weighed by
/// the inverse of its variance, so that gaps outweigh payload. The offset is removed once chance
/// would not explain it.
///
/// The stream is divided into equal epochs, and only a frame's own and the one before count. So the
/// average follows a radio that warms up, and parts of a recording give what the whole gives.
class FrameCutter
{
  public:
    /// Each frame is measured from `payload_first` to `payload_end`. The payload's own steady mean
    /// may have up to `own_share` of its power. An `epoch` is so many samples, at least one.
    FrameCutter(size_t antennas, size_t frame_len, size_t payload_first, size_t payload_end,
                double own_share, size_t epoch = 1 << 16);

    size_t antennas() const { return mean_.size(); }
    size_t frame_len() const { return frame_len_; }

    void reset();

    /// Writes `frame` (frame_len, antennas). Samples outside `stream` are zero. Writing
    /// `past_cache` is quicker where `frame` lies in a buffer that no cache holds.
    void cut(const SplitStream& stream, const FramePlace& place, cf32* frame,
             bool past_cache = false);

  private:
    struct Average {
        std::vector<std::complex<double>> sum;
        double weight = 0, samples = 0;

        void clear();
    };

    void enter_epoch(int64_t number);
    const cf32* stretch(const SplitStream& stream, int64_t first, size_t count);
    void copy(const SplitStream& stream, int64_t first, size_t count, const cf32* offset,
              bool past_cache, cf32* out) const;
    double average_in(const cf32* stretch, size_t count, double least_variance);

    size_t frame_len_, payload_first_, payload_end_;
    double own_share_;
    int64_t epoch_len_, epoch_ = 0;
    Average this_epoch_, two_epochs_;
    std::vector<std::complex<double>> mean_;
    std::vector<double> power_;
    std::vector<cf32> offset_, joined_;
};

} // namespace gr::arraysync
