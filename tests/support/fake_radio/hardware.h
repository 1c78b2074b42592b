// The state of a fake USRP: its boards' clocks, its oscillators and its faults.
#pragma once

#include "air.h"

#include <uhd/exception.hpp>
#include <uhd/types/device_addr.hpp>
#include <uhd/types/metadata.hpp>

#include <cmath>
#include <limits>
#include <map>
#include <utility>

namespace fake
{

constexpr double tick_rate = 100e6, never = std::numeric_limits<double>::infinity();

// A board's time as a function of the air's true time.
struct Board {
    double own_error;                 // of its crystal, as a fraction
    double pps_ends;                  // when the cable stops giving pulses
    double origin, error = own_error; // time = origin + (1 + error) * true time
    bool own_pps = true;
    double next_time = 0, next_edge = never; // a time to be taken at a PPS edge
    double command_time = 0;

    double time(double now)
    {
        if (now >= next_edge)
            set_time(next_time, std::exchange(next_edge, never));
        return origin + (1 + error) * now;
    }
    double true_time(double time) const { return (time - origin) / (1 + error); }
    void set_time(double time, double now) { origin = time - (1 + error) * now; }

    // The true time of the last PPS edge, or of a `later` one.
    double edge(double now, int later = 0) const
    {
        if (own_pps)
            return (std::floor(now * (1 + error) - 0.37) + 0.37 + later) / (1 + error);
        const double edge = std::floor(now) + later;
        return edge <= pps_ends ? edge : later ? never : std::floor(pps_ends);
    }
};

struct Channel {
    size_t board;
    std::string slot;
    double rf = 1e9, dsp = 0;
    double tuned_at = 0; // the command time of the last tuning; 0 if it was not timed
    int tunings = 0;
    std::string lo_source = "internal";
    bool exports_lo = false;
};

struct Hardware {
    explicit Hardware(const uhd::device_addr_t& address)
        : address(address), place{number("angle", 90), number("path", 0)},
          air(address.get("air", ""), number("radios", 1), number("start", 0),
              number("speed", address.has_key("air") ? 1 : 5))
    {
    }

    double number(const std::string& key, double otherwise) const
    {
        return address.has_key(key) ? std::stod(address[key]) : otherwise;
    }

    // Whether the stream has stalled after `samples`. A device that is unplugged throws.
    bool has_failed(double samples)
    {
        unplugged = unplugged || samples >= number("unplug", never);
        check_plugged();
        return samples >= number("stall", never);
    }
    double samples_to_failure(double samples) const
    {
        return std::min(number("unplug", never), number("stall", never)) - samples;
    }
    void check_plugged() const
    {
        if (unplugged)
            throw uhd::io_error("usb transfer status: LIBUSB_TRANSFER_NO_DEVICE");
    }

    const uhd::device_addr_t address;
    const Place place;
    Air air;
    std::atomic<bool> unplugged{false};

    std::mutex mutex; // for all that follows
    std::deque<Board> boards;
    std::map<std::string, double> rate;                // by direction, "rx" or "tx"
    std::map<std::string, Channel> frontends;          // by path in the property tree
    std::map<std::string, std::vector<Channel*>> used; // by direction and board, as the spec has it
    std::deque<uhd::async_metadata_t> events;
    std::condition_variable event_came;

    Channel& channel(const std::string& direction, size_t index)
    {
        for (size_t board = 0; board < boards.size(); ++board) {
            const auto& own = used[direction + std::to_string(board)];
            if (index < own.size())
                return *own[index];
            index -= own.size();
        }
        throw uhd::index_error("channel out of range");
    }
};

} // namespace fake
