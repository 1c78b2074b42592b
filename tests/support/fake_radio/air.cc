#include "air.h"

#include <dirent.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>
#include <cstring>
#include <stdexcept>

namespace fake
{
namespace
{

using namespace std::chrono_literals;
using Seconds = std::chrono::duration<double>;

constexpr int seats = 16, phases = 512, taps = 2 * Air::reach;
constexpr long short_step = 10'000, long_step = 50'000; // microseconds
constexpr float link_gain = 0.3f;
constexpr char clock_name[] = "fake-air";

// Whether any thread runs, or would if it had a processor. Those that keep time do not count.
bool process_is_busy()
{
    DIR* tasks = opendir("/proc/self/task");
    if (!tasks)
        return true;
    bool busy = false;
    for (dirent* task; !busy && (task = readdir(tasks));) {
        if (task->d_name[0] == '.')
            continue;
        char line[64] = {};
        const std::string name = std::string(task->d_name) + "/stat";
        const int file = openat(dirfd(tasks), name.c_str(), O_RDONLY | O_CLOEXEC);
        if (file < 0)
            continue;
        const char* end = read(file, line, sizeof line - 1) > 0 ? strrchr(line, ')') : nullptr;
        close(file);
        busy = end && (end[2] == 'R' || end[2] == 'D') && !strstr(line, clock_name);
    }
    closedir(tasks);
    return busy;
}

int open_in(const std::string& folder, const char* name, int flags)
{
    const int file = folder.empty()
                         ? memfd_create(name, MFD_CLOEXEC)
                         : open((folder + "/" + name).c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (file < 0 || fcntl(file, F_SETFL, flags))
        throw std::runtime_error("cannot use the air in " + folder);
    return file;
}

// A radio locks the byte of its seat, so the seat is seen to be empty even after a crash.
struct flock seat_lock(int seat)
{
    return {F_WRLCK, SEEK_SET, seat, 1, 0};
}

// A windowed sinc for each fraction of a sample.
const auto interpolators = [] {
    std::vector<std::array<float, taps>> table(phases + 1);
    for (int phase = 0; phase <= phases; ++phase)
        for (int k = 0; k < taps; ++k) {
            const double x = M_PI * (k + 1 - Air::reach - double(phase) / phases);
            table[phase][k] = (x ? std::sin(x) / x : 1) * std::cos(x / taps);
        }
    return table;
}();

} // namespace

double wall()
{
    return Seconds(std::chrono::steady_clock::now().time_since_epoch()).count();
}

struct Air::Ledger {
    std::atomic<int> claimed, joined;
    std::atomic<long> now;
    std::atomic<long> allowed[seats]; // how far each radio lets time go
};

Air::Air(const std::string& folder, int radios, double start, double speed)
    : _shared(!folder.empty()), _speed(speed), _ledger_file(open_in(folder, "time", 0)),
      _burst_file(open_in(folder, "bursts", O_APPEND))
{
    if (ftruncate(_ledger_file, sizeof(Ledger)))
        throw std::runtime_error("cannot use the air in " + folder);
    _ledger = static_cast<Ledger*>(
        mmap(nullptr, sizeof(Ledger), PROT_READ | PROT_WRITE, MAP_SHARED, _ledger_file, 0));
    _seat = _ledger->claimed++;
    if (_seat >= seats)
        throw std::runtime_error("too many radios on this air");
    const long first = std::max(std::lround(1e6 * start), _ledger->now.load());
    _ledger->allowed[_seat] = first;
    struct flock lock = seat_lock(_seat);
    fcntl(_ledger_file, F_OFD_SETLK, &lock);
    ++_ledger->joined;
    while (_ledger->joined < radios || (_micros = agreed_time()) < first)
        std::this_thread::sleep_for(5ms);
    _clock = std::thread([this] { keep_time(); });
}

Air::~Air()
{
    {
        std::lock_guard guard(_mutex);
        _closing = true;
    }
    _wanted.notify_all();
    _clock.join();
    munmap(_ledger, sizeof(Ledger));
    close(_ledger_file);
    close(_burst_file);
}

long Air::agreed_time() const
{
    long least = _ledger->allowed[_seat];
    for (int seat = 0; seat < std::min(_ledger->claimed.load(), seats); ++seat) {
        struct flock lock = seat_lock(seat);
        const long allowed = _ledger->allowed[seat];
        if (allowed < least && !fcntl(_ledger_file, F_OFD_GETLK, &lock) && lock.l_type != F_UNLCK)
            least = allowed;
    }
    long before = _ledger->now;
    while (before < least && !_ledger->now.compare_exchange_weak(before, least)) {
    }
    return std::max(before, least);
}

void Air::keep_time()
{
    pthread_setname_np(pthread_self(), clock_name);
    double stepped = wall();
    for (int idle_looks = 0;; std::this_thread::sleep_for(1500us)) {
        const long agreed = agreed_time();
        {
            std::unique_lock guard(_mutex);
            // A radio that a test has left lying costs nothing.
            _wanted.wait(guard, [&] {
                return _closing || _shared || (!paused && wall() < _last_used + 0.5);
            });
            if (_closing)
                return;
            if (agreed > _micros) {
                _micros = agreed, idle_looks = 0, stepped = wall();
                _moved.notify_all();
                continue;
            }
        }
        const long step = _shared || streams ? short_step : long_step;
        if (_ledger->allowed[_seat] > agreed || _speed * (wall() - stepped) < 1e-6 * step)
            continue;
        // One look can miss work as it passes from one thread to another.
        idle_looks = process_is_busy() ? 0 : idle_looks + 1;
        if (idle_looks >= 2)
            _ledger->allowed[_seat] = agreed + step;
    }
}

double Air::now()
{
    std::lock_guard guard(_mutex);
    _last_used = wall();
    if (!paused)
        _wanted.notify_all();
    return 1e-6 * _micros;
}

bool Air::wait_until(double time, double timeout)
{
    now();
    std::unique_lock guard(_mutex);
    return _moved.wait_for(guard, Seconds(timeout), [&] { return 1e-6 * _micros >= time; });
}

void Air::transmit(const Span& span, const Place& from, const cf32* samples)
{
    const Header header{span, from};
    std::string record(reinterpret_cast<const char*>(&header), sizeof header);
    record.append(reinterpret_cast<const char*>(samples), span.count * sizeof(cf32));
    if (write(_burst_file, record.data(), record.size()) != long(record.size()))
        throw std::runtime_error("cannot write to the air");
}

void Air::read_bursts()
{
    for (Header header; pread(_burst_file, &header, sizeof header, _read) == sizeof header;) {
        Burst burst{header, std::vector<cf32>(header.span.count + 2 * taps)};
        const long bytes = header.span.count * sizeof(cf32);
        if (pread(_burst_file, &burst.padded[taps], bytes, _read + sizeof header) != bytes)
            return; // It is still being written.
        _read += sizeof header + bytes;
        _bursts.push_back(std::move(burst));
    }
}

void Air::receive(const Span& span, const Place& at, const std::vector<cf32*>& rows)
{
    read_bursts();
    std::vector<cf32> heard;
    for (auto burst = _bursts.begin(); burst != _bursts.end();) {
        const auto& [sent, from] = burst->header;
        // Sample n of the span falls on sample `origin + n * stride` of the burst.
        const double origin = (span.start - sent.start - from.path - at.path) * sent.rate;
        const double stride = sent.rate / span.rate, offset = sent.carrier - span.carrier;
        const double last = sent.count + reach - 1.0;
        if (origin > last) {
            burst = _bursts.erase(burst);
            continue;
        }
        const long begin = std::max(std::ceil((-reach - origin) / stride), 0.0);
        const long end = std::min(std::ceil((last - origin) / stride), double(span.count));
        if (begin < end && std::abs(offset) < span.rate / 2) {
            heard.resize(end - begin);
            auto turn = std::polar(1.0, 2 * M_PI * offset * (span.start + begin / span.rate));
            const auto step = std::polar(1.0, 2 * M_PI * offset / span.rate);
            for (long n = begin; n < end; ++n, turn *= step) {
                const double position = origin + n * stride + taps;
                const long whole = position;
                const auto& weights = interpolators[int((position - whole) * phases + 0.5)];
                cf32 sum = 0;
                for (int k = 0; k < taps; ++k)
                    sum += weights[k] * burst->padded[whole + 1 - reach + k];
                heard[n - begin] = sum * cf32(turn);
            }
            for (size_t m = 0; m < rows.size(); ++m) {
                const float phase = M_PI * m * std::cos(from.angle * M_PI / 180);
                const cf32 response = std::polar(link_gain, phase);
                for (long n = begin; n < end; ++n)
                    rows[m][n] += response * heard[n - begin];
            }
        }
        ++burst;
    }
}

} // namespace fake
