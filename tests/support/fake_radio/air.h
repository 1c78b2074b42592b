// The medium and the time that fake radios share, in one process or in several.
//
// Time moves on in steps, and only while every process on the air has nothing left to do. So all
// hosts seem infinitely fast, and a loaded machine changes how long a run takes but not its result.
#pragma once

#include <atomic>
#include <complex>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

namespace fake
{

using cf32 = std::complex<float>;

// Seconds of the monotonic clock.
double wall();

// Where a radio stands, as the array at the origin sees it.
struct Place {
    double angle; // degrees from the axis of a half-wavelength line
    double path;  // seconds of flight to the origin
};

// A run of samples, in true seconds and hertz.
struct Span {
    double start, rate, carrier;
    size_t count;
};

class Air
{
  public:
    // Without a `folder` the air is private. The call returns when `radios` have joined and the
    // time is `start`. Time never runs more than `speed` times as fast as the wall clock.
    Air(const std::string& folder, int radios, double start, double speed);
    ~Air();

    double now();
    // False if `timeout` seconds of the wall clock pass first.
    bool wait_until(double time, double timeout);

    void transmit(const Span& span, const Place& from, const cf32* samples);
    // Adds what is heard during `span` to one row for each antenna. Spans must come in order.
    void receive(const Span& span, const Place& at, const std::vector<cf32*>& rows);

    // The receiver's interpolation reaches this many samples ahead.
    static constexpr int reach = 8;
    // While no radio streams, private air takes longer steps.
    std::atomic<int> streams{0};
    // Time stands still, and costs nothing, while a benchmark paces the samples itself.
    std::atomic<bool> paused{false};

  private:
    struct Ledger;
    struct Header {
        Span span;
        Place from;
    };
    struct Burst {
        Header header;
        std::vector<cf32> padded;
    };

    void keep_time();
    long agreed_time() const;
    void read_bursts();

    const bool _shared;
    const double _speed;
    int _ledger_file, _burst_file, _seat;
    Ledger* _ledger;
    long _read = 0;
    std::deque<Burst> _bursts;

    std::mutex _mutex;
    std::condition_variable _moved, _wanted;
    long _micros = 0;
    double _last_used = 0;
    bool _closing = false;
    std::thread _clock;
};

} // namespace fake
