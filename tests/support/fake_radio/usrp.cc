// A USRP that the real libuhd opens as `type=fake`. tests/support/radio.py lists its settings.
#include "streamers.h"

#include <uhd/device.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/subdev_spec.hpp>
#include <uhd/utils/static.hpp>

namespace fake
{
namespace
{

using uhd::fs_path;
using uhd::time_spec_t;
using uhd::usrp::subdev_spec_t;

class Usrp : public uhd::device
{
  public:
    explicit Usrp(const uhd::device_addr_t& address)
        : _hardware(std::make_shared<Hardware>(address))
    {
        _type = USRP;
        _tree = uhd::property_tree::make();
        for (size_t board = 0; board < _hardware->number("boards", 1); ++board) {
            add_board(board);
            add_channels(board, "rx");
            add_channels(board, "tx");
        }
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t& args) override
    {
        check_rate("rx", args);
        auto made = std::make_shared<Receiver>(_hardware, args.channels.size(), args.cpu_format);
        check_balance(args, _transmitter.lock());
        _receiver = made;
        return made;
    }

    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t& args) override
    {
        check_rate("tx", args);
        auto made = std::make_shared<Transmitter>(_hardware, args.channels.size());
        check_balance(args, _receiver.lock());
        _transmitter = made;
        return made;
    }

    bool recv_async_msg(uhd::async_metadata_t& event, double timeout) override
    {
        return next_event(*_hardware, event, timeout);
    }

  private:
    template <class Other>
    void check_balance(const uhd::stream_args_t& args, const Other& other)
    {
        if (_hardware->address.has_key("b210") && other &&
            args.channels.size() + other->get_num_channels() == 3)
            throw uhd::runtime_error("b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible");
    }

    // Like a B210, it finds out only now that the channels together are too fast.
    void check_rate(const std::string& direction, const uhd::stream_args_t& args)
    {
        if (_hardware->rate[direction] * args.channels.size() > _hardware->number("most", 61.44e6))
            throw uhd::value_error("the sample rate is too high for this many channels");
    }

    template <class T>
    uhd::property<T>& put(const fs_path& path, const T& value)
    {
        return _tree->create<T>(path).set(value);
    }

    // `action` gets the true time, and runs under the lock of a device that is still there.
    template <class Action>
    auto control(Action action)
    {
        return [hardware = _hardware, action](const auto&... value) {
            hardware->check_plugged();
            std::lock_guard guard(hardware->mutex);
            return action(hardware->air.now(), value...);
        };
    }

    void add_board(size_t index)
    {
        const fs_path root = fs_path("/mboards") / index;
        const uhd::device_addr_t& address = _hardware->address;
        const double pps_ends =
            _hardware->number("no_pps", -1) == index ? -1 : _hardware->number("pps_ends", never);
        Board* board =
            &_hardware->boards.emplace_back(Board{1e-6 * _hardware->number("ppm", 0), pps_ends,
                                                  _hardware->number("time", 7.25) + 101 * index});
        const auto ticks = [](double time) {
            return time_spec_t::from_ticks(std::llround(time * tick_rate), tick_rate);
        };
        put<std::string>(root / "name", "fake");
        put(root / "tick_rate", tick_rate);
        put(root / "sensors/ref_locked",
            uhd::sensor_value_t("Ref", !address.has_key("unlocked"), "locked", "unlocked"));
        put(root / "sensors/gps_locked",
            uhd::sensor_value_t("GPS", address.has_key("gps"), "locked", "unlocked"));
        put<std::string>(root / "clock_source/value", "internal")
            .add_coerced_subscriber(control([=](double now, const std::string& source) {
                const double time = board->time(now);
                board->error = source == "internal" ? board->own_error : 0;
                board->set_time(time, now);
            }));
        put<std::string>(root / "time_source/value", "internal")
            .add_coerced_subscriber(control(
                [=](double, const std::string& source) { board->own_pps = source == "internal"; }));
        _tree->create<time_spec_t>(root / "time/now")
            .set_publisher(control([=](double now) { return ticks(board->time(now)); }))
            .add_coerced_subscriber(control([=](double now, const time_spec_t& time) {
                board->set_time(time.get_real_secs(), now);
            }));
        _tree->create<time_spec_t>(root / "time/pps")
            .set_publisher(control([=](double now) {
                board->time(now);
                return ticks(board->time(board->edge(now)));
            }))
            .add_coerced_subscriber(control([=](double now, const time_spec_t& time) {
                board->next_time = time.get_real_secs(), board->next_edge = board->edge(now, 1);
            }));
        _tree->create<time_spec_t>(root / "time/cmd")
            .add_coerced_subscriber(control([=](double, const time_spec_t& time) {
                board->command_time = time.get_real_secs();
            }));
    }

    // A TwinRX has two channels in each slot. Otherwise all are in slot A.
    void add_channels(size_t board, const std::string& direction)
    {
        const fs_path root = fs_path("/mboards") / board;
        const size_t count = _hardware->number("channels", 4);
        const size_t in_slot = _hardware->address.has_key("twinrx") ? 2 : count;
        Hardware* hardware = _hardware.get();
        const auto frontend_of = [=](const std::string& slot, const std::string& name) {
            return root / "dboards" / slot / (direction + "_frontends") / name;
        };
        auto* used = &hardware->used[direction + std::to_string(board)];
        subdev_spec_t spec;
        for (size_t index = 0; index < count; ++index) {
            const std::string slot(1, 'A' + index / in_slot),
                name = std::to_string(index % in_slot);
            if (name == "0")
                put(root / (direction + "_codecs") / slot / "gains", 0);
            spec.emplace_back(slot, name);
            const fs_path frontend = frontend_of(slot, name);
            add_frontend(frontend, &(hardware->frontends[frontend] = Channel{board, slot}));

            const fs_path dsp = root / (direction + "_dsps") / index;
            _tree->create<double>(dsp / "rate/value")
                .set_coercer(control([=](double, double rate) {
                    const double divisor = std::max(std::round(tick_rate / rate), 1.0);
                    const bool exact = hardware->address.has_key("exact");
                    return hardware->rate[direction] = exact ? rate : tick_rate / divisor;
                }))
                .set(1e6);
            put(dsp / "freq/range", uhd::meta_range_t(-tick_rate / 2, tick_rate / 2));
            put(dsp / "freq/value", 0.0).add_coerced_subscriber(control([=](double, double shift) {
                used->at(index)->dsp = shift;
            }));
        }
        _tree->create<subdev_spec_t>(root / (direction + "_subdev_spec"))
            .add_coerced_subscriber([=](const subdev_spec_t& chosen) {
                used->clear();
                for (const auto& pair : chosen) {
                    const auto found =
                        hardware->frontends.find(frontend_of(pair.db_name, pair.sd_name));
                    if (found == hardware->frontends.end())
                        throw uhd::value_error("the subdevice specification is invalid");
                    used->push_back(&found->second);
                }
            })
            .set(spec);
    }

    void add_frontend(const fs_path& path, Channel* channel)
    {
        constexpr double synthesiser_step = 12207;
        Board* board = &_hardware->boards[channel->board];
        put<std::string>(path / "name", "fake");
        put(path / "bandwidth/value", 56e6);
        put(path / "gains/PGA/value", 0.0);
        put(path / "gains/PGA/range", uhd::meta_range_t(0, 76, 1));
        put(path / "freq/range", uhd::meta_range_t(70e6, 6e9));
        _tree->create<double>(path / "freq/value")
            .set_coercer(control([=](double now, double frequency) {
                const bool timed = board->command_time > board->time(now);
                channel->tuned_at = timed ? board->true_time(board->command_time) : 0;
                ++channel->tunings;
                return channel->rf = std::round(frequency / synthesiser_step) * synthesiser_step;
            }))
            .set(1e9);
        put<std::string>(path / "antenna/value", "RX2")
            .add_coerced_subscriber([](const std::string& name) {
                if (name != "RX2" && name != "TX/RX")
                    throw uhd::value_error("Invalid antenna option " + name);
            });
        if (!_hardware->address.has_key("twinrx"))
            return;
        put<std::string>(path / "los/all/source/value", "internal")
            .add_coerced_subscriber(
                control([=](double, const std::string& source) { channel->lo_source = source; }));
        put(path / "los/all/export", false).add_coerced_subscriber(control([=](double, bool on) {
            channel->exports_lo = on;
        }));
    }

    const std::shared_ptr<Hardware> _hardware;
    std::weak_ptr<Receiver> _receiver;
    std::weak_ptr<Transmitter> _transmitter;
};

uhd::device_addrs_t find(const uhd::device_addr_t& hint)
{
    const bool present = hint.get("type", "") == "fake" && !hint.has_key("absent");
    return present ? uhd::device_addrs_t{hint} : uhd::device_addrs_t{};
}

} // namespace
} // namespace fake

UHD_STATIC_BLOCK(register_fake_usrp)
{
    uhd::device::register_device(
        &fake::find,
        [](const uhd::device_addr_t& address) { return std::make_shared<fake::Usrp>(address); },
        uhd::device::USRP);
}
