// The sample streams of a fake USRP, with UHD's timeouts, overflows and late bursts.
#pragma once

#include "hardware.h"
#include "replay.h"

#include <uhd/convert.hpp>
#include <uhd/stream.hpp>
#include <uhd/types/stream_cmd.hpp>

#include <algorithm>
#include <random>

namespace uhd::rfnoc
{
struct action_info;
}

namespace fake
{

constexpr size_t packet = 1996;

template <class Base>
class Streamer : public Base
{
  public:
    Streamer(std::shared_ptr<Hardware> hardware, size_t channels)
        : _hardware(std::move(hardware)), _channels(channels)
    {
    }
    size_t get_num_channels() const override { return _channels; }
    size_t get_max_num_samps() const override { return packet; }
    // Pure virtual in the receiver or the transmitter of later UHD releases.
    void post_input_action(const std::shared_ptr<uhd::rfnoc::action_info>&, const size_t) {}
    void post_output_action(const std::shared_ptr<uhd::rfnoc::action_info>&, const size_t) {}

  protected:
    void set_active(bool active) { _hardware->air.streams += active - _active.exchange(active); }

    const std::shared_ptr<Hardware> _hardware;
    const size_t _channels;
    std::atomic<bool> _active{false};
};

// Samples pass as 16-bit integers, and through UHD's own converter, as they do from a real radio.
class Receiver : public Streamer<uhd::rx_streamer>
{
  public:
    Receiver(std::shared_ptr<Hardware> hardware, size_t channels, const std::string& cpu_format)
        : Streamer(std::move(hardware), channels), _pace(_hardware->number("pace", 0)),
          _item_bytes(uhd::convert::get_bytes_per_item(cpu_format))
    {
        uhd::convert::id_type id;
        id.input_format = "sc16_item32_le", id.output_format = cpu_format;
        id.num_inputs = id.num_outputs = 1;
        _converter = uhd::convert::get_converter(id)();
        _converter->set_scalar(1 / 32767.0);
        _file = read_rows(_hardware->address.get("file", ""), _hardware->number("width", channels));
        for (const auto& row : _file)
            _file_on_wire.push_back(quantised(row));
        std::mt19937 generator(_hardware->place.angle);
        std::normal_distribution<float> normal(0, _hardware->number("noise", 0.003) * M_SQRT1_2);
        _noise.resize(_file.empty() ? 100'003 : 0);
        for (cf32& sample : _noise)
            sample = {normal(generator), normal(generator)};
    }

    void issue_stream_cmd(const uhd::stream_cmd_t& command) override
    {
        std::lock_guard guard(_hardware->mutex);
        set_active(command.stream_mode == uhd::stream_cmd_t::STREAM_MODE_START_CONTINUOUS);
        const double now = _hardware->boards[0].time(_hardware->air.now());
        _start = command.stream_now ? uhd::time_spec_t(now) : command.time_spec;
        _position = 0;
        _hardware->air.paused = false;
        _overflow_at = _hardware->number("overflow", never);
    }

    size_t recv(const buffs_type& buffers, size_t wanted, uhd::rx_metadata_t& metadata,
                double timeout, bool one_packet) override
    {
        size_t done = receive_packet(buffers, 0, wanted, metadata, timeout);
        // As in UHD, what has come is returned first, and an error waits for the next call.
        for (size_t count = done; count && !one_packet && done < wanted; done += count) {
            uhd::rx_metadata_t later;
            const bool sound =
                _position < _overflow_at && !lags() && _hardware->samples_to_failure(_position);
            count = sound ? receive_packet(buffers, done, wanted - done, later, timeout) : 0;
        }
        return done;
    }

  private:
    size_t receive_packet(const buffs_type& buffers, size_t first_item, size_t wanted,
                          uhd::rx_metadata_t& metadata, double timeout)
    {
        metadata.reset();
        metadata.error_code = uhd::rx_metadata_t::ERROR_CODE_TIMEOUT;
        if (!_active || _hardware->has_failed(_position) || boards_disagree()) {
            _hardware->air.wait_until(never, timeout);
            return 0;
        }
        if (_pace && !keep_pace()) {
            metadata.error_code = uhd::rx_metadata_t::ERROR_CODE_OVERFLOW;
            return 0;
        }
        if (_position >= _overflow_at) {
            _position += _hardware->number("lost", 5000), _overflow_at = never;
            metadata.error_code = uhd::rx_metadata_t::ERROR_CODE_OVERFLOW;
            return 0;
        }
        const size_t count = std::min({double(std::min(wanted, packet)), _overflow_at - _position,
                                       _hardware->samples_to_failure(_position)});
        std::unique_lock guard(_hardware->mutex);
        const Board& board = _hardware->boards[0];
        const Channel& first = _hardware->channel("rx", 0);
        const double rate = _hardware->rate["rx"], scale = 1 + board.error;
        const uhd::time_spec_t time = _start + uhd::time_spec_t::from_ticks(_position, rate);
        const Span span{board.true_time(time.get_real_secs()), rate * scale,
                        (first.rf - first.dsp) * scale, count};
        const std::vector<cf32> phases = oscillator_phases();
        guard.unlock();
        const double end = span.start + (count + Air::reach) / span.rate;
        if (!_pace && !_hardware->air.wait_until(end, timeout))
            return 0;
        deliver(span, phases, buffers, first_item);
        metadata.error_code = uhd::rx_metadata_t::ERROR_CODE_NONE;
        metadata.has_time_spec = true, metadata.time_spec = time;
        _position += count;
        return count;
    }

    // How many samples the wall clock has brought that the host has not taken.
    double backlog() const { return _pace < never ? (wall() - _began) * _pace - _position : 0; }
    // The driver's own buffer holds 50 ms, as 32 MiB do for 8 channels at 20 MS/s.
    bool lags() const { return _pace && backlog() > 0.05 * _pace; }

    // Waits for the next packet. False after an overflow.
    bool keep_pace()
    {
        const auto log = [&] {
            return std::ofstream(_hardware->address.get("log", ""), std::ios::app);
        };
        if (!_position) {
            _hardware->air.paused = true;
            _began = wall();
            log() << std::fixed << "start " << _began << " " << double(clock()) / CLOCKS_PER_SEC
                  << "\n";
        }
        if (lags()) {
            log() << "overflow " << _position << "\n";
            _position += backlog();
            return false;
        }
        if (_pace < never && backlog() < packet)
            std::this_thread::sleep_for(
                std::chrono::duration<double>((packet - backlog()) / _pace));
        return true;
    }

    static std::vector<uint32_t> quantised(const std::vector<cf32>& samples)
    {
        const auto level = [](float x) {
            return uint16_t(lrintf(32767 * std::clamp(x, -1.f, 1.f)));
        };
        std::vector<uint32_t> words(samples.size());
        for (size_t n = 0; n < words.size(); ++n)
            words[n] = uint32_t(level(samples[n].real())) << 16 | level(samples[n].imag());
        return words;
    }

    // UHD cannot align the packets of boards whose times differ.
    bool boards_disagree()
    {
        std::lock_guard guard(_hardware->mutex);
        const double now = _hardware->air.now(), first = _hardware->boards[0].time(now);
        return std::any_of(_hardware->boards.begin(), _hardware->boards.end(),
                           [&](Board& board) { return std::abs(board.time(now) - first) > 1e-6; });
    }

    // A channel keeps channel 0's phase if it was tuned at the same instant and, on a TwinRX, if
    // it takes channel 0's oscillator: as a companion in the same slot, or by cable from another.
    std::vector<cf32> oscillator_phases()
    {
        const Channel& first = _hardware->channel("rx", 0);
        std::vector<cf32> phases(_channels, 1);
        for (size_t m = 1; m < _channels; ++m) {
            const Channel& own = _hardware->channel("rx", m);
            const bool beside = own.board == first.board && own.slot == first.slot;
            const bool shares = beside ? own.lo_source == "companion"
                                       : own.lo_source == "external" && first.exports_lo;
            if (!own.tuned_at || own.tuned_at != first.tuned_at ||
                (_hardware->address.has_key("twinrx") && !shares))
                phases[m] = std::polar(1.0f, 2.0f * m * m * m + 0.3f * (own.tunings % 3));
        }
        return phases;
    }

    void deliver(const Span& span, const std::vector<cf32>& phases, const buffs_type& buffers,
                 size_t first_item)
    {
        _rows.resize(_channels);
        std::vector<cf32*> rows;
        for (size_t m = 0; m < _channels && _file.empty(); ++m) {
            _rows[m].resize(span.count);
            replay(_noise, _position + 7919 * m, span.count, rows.emplace_back(_rows[m].data()));
        }
        if (_file.empty())
            _hardware->air.receive(span, _hardware->place, rows);
        for (size_t m = 0; m < _channels; ++m) {
            _wire.resize(span.count);
            if (!_file.empty() && phases[m] == cf32(1)) {
                replay(_file_on_wire.at(m), _position, span.count, _wire.data());
            } else {
                _rows[m].resize(span.count);
                if (!_file.empty())
                    replay(_file.at(m), _position, span.count, _rows[m].data());
                for (cf32& sample : _rows[m])
                    sample *= phases[m];
                _wire = quantised(_rows[m]);
            }
            void* const out = static_cast<char*>(buffers[m]) + first_item * _item_bytes;
            _converter->conv(_wire.data(), out, span.count);
        }
    }

    const double _pace;
    const size_t _item_bytes;
    uhd::convert::converter::sptr _converter;
    std::vector<std::vector<cf32>> _file, _rows;
    std::vector<std::vector<uint32_t>> _file_on_wire;
    std::vector<uint32_t> _wire;
    std::vector<cf32> _noise;
    uhd::time_spec_t _start;
    long _position = 0;
    double _overflow_at = never, _began = 0;
};

inline bool next_event(Hardware& hardware, uhd::async_metadata_t& event, double timeout)
{
    std::unique_lock guard(hardware.mutex);
    if (!hardware.event_came.wait_for(guard, std::chrono::duration<double>(timeout),
                                      [&] { return !hardware.events.empty(); }))
        return false;
    event = hardware.events.front();
    hardware.events.pop_front();
    return true;
}

// A burst whose time has passed when it reaches the radio is dropped whole, and reported.
class Transmitter : public Streamer<uhd::tx_streamer>
{
  public:
    using Streamer::Streamer;

    size_t send(const buffs_type& buffers, size_t count, const uhd::tx_metadata_t& metadata,
                double timeout) override
    {
        constexpr double fifo_seconds = 0.2;
        Air& air = _hardware->air;
        if (count && _hardware->has_failed(_sent))
            return air.wait_until(never, timeout);
        if (count && !air.wait_until(_end - fifo_seconds, timeout))
            return 0;
        std::lock_guard guard(_hardware->mutex);
        const double arrival = air.now() + _hardware->number("transport", 0);
        Board& board = _hardware->boards[0];
        board.time(air.now());
        if (!_active && (count || metadata.start_of_burst)) {
            set_active(true);
            const double earliest = std::max(arrival, _end);
            const double start = metadata.has_time_spec
                                     ? board.true_time(metadata.time_spec.get_real_secs())
                                     : earliest;
            _dropping = start < earliest;
            if (_dropping)
                report(uhd::async_metadata_t::EVENT_CODE_TIME_ERROR);
            else
                _end = start;
        } else if (count && !_dropping && _end < arrival) {
            report(uhd::async_metadata_t::EVENT_CODE_UNDERFLOW);
            _end = arrival;
        }
        if (count && !_dropping)
            radiate(buffers, count, 1 + board.error);
        _sent += count;
        if (metadata.end_of_burst && _active) {
            set_active(false);
            if (!_dropping)
                report(uhd::async_metadata_t::EVENT_CODE_BURST_ACK);
        }
        return count;
    }

    bool recv_async_msg(uhd::async_metadata_t& event, double timeout) override
    {
        return next_event(*_hardware, event, timeout);
    }

  private:
    // Each channel's antenna stands 50 degrees on from the one before.
    void radiate(const buffs_type& buffers, size_t count, double scale)
    {
        const double rate = _hardware->rate["tx"] * scale;
        for (size_t m = 0; m < _channels; ++m) {
            const Channel& channel = _hardware->channel("tx", m);
            const Place place{_hardware->place.angle + 50.0 * m, _hardware->place.path};
            _hardware->air.transmit({_end, rate, (channel.rf + channel.dsp) * scale, count}, place,
                                    static_cast<const cf32*>(buffers[m]));
        }
        _end += count / rate;
    }

    void report(uhd::async_metadata_t::event_code_t code)
    {
        uhd::async_metadata_t event{};
        event.event_code = code, event.has_time_spec = true;
        event.time_spec = _hardware->boards[0].time(_hardware->air.now());
        _hardware->events.push_back(event);
        _hardware->event_came.notify_all();
    }

    double _end = 0; // the true time at which all that was sent has left
    long _sent = 0;
    bool _dropping = false;
};

} // namespace fake
