// A two-channel radio that the real SoapySDR opens as `driver=arraysync_fake`. It replays `file`
// and appends channel 0 of what it is sent to `out`. It fails as the fake USRP does.
#include "replay.h"

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <chrono>
#include <thread>

namespace
{

using cf32 = std::complex<float>;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::Stream;

void nap(double seconds)
{
    std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
}

class Radio : public SoapySDR::Device
{
  public:
    explicit Radio(Kwargs args)
        : _rows(fake::read_rows(args["file"], 2)), _out(args["out"], std::ios::binary),
          _unplugs(!args["unplug"].empty())
    {
        if (const std::string& limit = args[_unplugs ? "unplug" : "stall"]; !limit.empty())
            _limit = std::stol(limit);
    }

    size_t getNumChannels(int) const override { return 2; }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"LNAH", "LNAW"}; }
    void setAntenna(int, size_t m, const std::string& name) override { _antenna[m] = name; }
    std::string getAntenna(int, size_t m) const override { return _antenna[m]; }
    Range getGainRange(int, size_t) const override { return {-12, 60}; }
    void setGain(int, size_t m, double gain) override { _gain[m] = gain; }
    double getGain(int, size_t m) const override { return _gain[m]; }
    void setFrequency(int, size_t m, double hertz, const Kwargs&) override
    {
        _frequency[m] = hertz;
    }
    double getFrequency(int, size_t m) const override { return _frequency[m]; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{1e5, 30.72e6}}; }
    void setSampleRate(int, size_t, double rate) override { _rate = rate; }
    double getSampleRate(int, size_t) const override { return _rate; }

    Stream* setupStream(int, const std::string&, const std::vector<size_t>& channels,
                        const Kwargs&) override
    {
        if (_rate * channels.size() > 40e6)
            throw std::runtime_error("the sample rate is too high for this many channels");
        _channels = channels.size(), _position = 0;
        return reinterpret_cast<Stream*>(this);
    }
    size_t getStreamMTU(Stream*) const override { return 4096; }

    int readStream(Stream*, void* const* buffers, size_t wanted, int&, long long&,
                   long timeout) override
    {
        const int count = take(wanted, timeout);
        for (size_t m = 0; count > 0 && m < _channels; ++m)
            fake::replay(_rows.at(m), _position - count, count, static_cast<cf32*>(buffers[m]));
        return count;
    }

    int writeStream(Stream*, const void* const* buffers, size_t offered, int&, long long,
                    long timeout) override
    {
        const int count = take(offered, timeout);
        if (count > 0)
            _out.write(static_cast<const char*>(buffers[0]), count * sizeof(cf32)).flush();
        return count;
    }

  private:
    // How many samples pass, or an error. A driver that has lost its device fails at once.
    int take(size_t wanted, long timeout)
    {
        const long count = std::min<long>({long(wanted), 4096, _limit - _position});
        nap(count ? count / _rate : _unplugs ? 0.01 : 1e-6 * timeout);
        _position += count;
        return count ? count : _unplugs ? SOAPY_SDR_STREAM_ERROR : SOAPY_SDR_TIMEOUT;
    }

    const std::vector<std::vector<cf32>> _rows;
    std::ofstream _out;
    const bool _unplugs;
    long _limit = 1L << 60, _position = 0;
    size_t _channels = 0;
    double _rate = 1e6, _gain[2] = {}, _frequency[2] = {};
    std::string _antenna[2];
};

const SoapySDR::Registry registration(
    "arraysync_fake",
    [](const Kwargs& args) {
        const bool named = args.count("driver") && !args.count("absent");
        return named ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
    },
    [](const Kwargs& args) -> SoapySDR::Device* {
        if (args.count("absent"))
            throw std::runtime_error("no device found");
        return new Radio(args);
    },
    SOAPY_SDR_ABI_VERSION);

} // namespace
