// The UHD device of type "sdr_otac". UHD's own multi_usrp works it through the property tree, as it does a B200.
// Every setting and every sample goes to the emulator.

#include <uhd/device.hpp>
#include <uhd/exception.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/subdev_spec.hpp>
#include <uhd/utils/static.hpp>

#include <chrono>
#include <thread>

#include "client.hpp"

namespace uhd::rfnoc {
struct action_info;
}

namespace {

using namespace emulator;
using uhd::fs_path;
using uhd::meta_range_t;
using uhd::time_spec_t;
using Radio = std::shared_ptr<const Client>;
using Action = const std::shared_ptr<uhd::rfnoc::action_info> &;

constexpr int TIMED_OUT = -1, LATE_COMMAND = -2, OVERFLOWED = -4, NO_STREAM = -5, LATE_BURST = -6;
constexpr char DEVICE_TYPE[] = "sdr_otac", LOOPBACK[] = "127.0.0.1";

long microseconds(double seconds) { return static_cast<long>(std::clamp(seconds, 0.0, 1e3) * 1e6); }
long long nanoseconds(const time_spec_t &time) { return time.to_ticks(1e9); }
time_spec_t timeOf(long long ns) { return time_spec_t::from_ticks(ns, 1e9); }

bool isShorts(const uhd::stream_args_t &args) {
    if (args.cpu_format != "fc32" && args.cpu_format != "sc16")
        throw uhd::value_error("the emulated USRP streams fc32 or sc16, not " + args.cpu_format);
    return args.cpu_format == "sc16";
}

// Waits for the transmitter's next report. UHD takes these from a queue on the host, so this never fails: it times out
// while there is no stream, and after the radio is gone. GNU Radio's sink relies on that, in a thread of its own.
bool awaitEvent(const Client &radio, uhd::async_metadata_t &event, double timeout) {
    Report report{NO_STREAM, 0, 0};
    try {
        report = radio.status(TX, microseconds(timeout));
    } catch (const std::runtime_error &) {
    }
    if (report.code == NO_STREAM) std::this_thread::sleep_for(std::chrono::microseconds(microseconds(timeout)));
    event.channel = 0;
    event.has_time_spec = report.flags & HAS_TIME;
    event.time_spec = timeOf(report.ns);
    event.event_code = report.code == 0            ? event.EVENT_CODE_BURST_ACK
                       : report.code == LATE_BURST ? event.EVENT_CODE_TIME_ERROR
                                                   : event.EVENT_CODE_UNDERFLOW;
    return report.code != TIMED_OUT && report.code != NO_STREAM;
}

class RxStreamer : public uhd::rx_streamer {
  public:
    RxStreamer(Radio radio, const uhd::stream_args_t &args) : stream(radio, RX, args.channels, isShorts(args)) {}

    size_t get_num_channels() const override { return 1; }
    size_t get_max_num_samps() const override { return stream.client->get<size_t>("packet_samples"); }

    // The timeout holds for each packet, so this goes on until the buffer is full. An error that comes after some
    // samples is kept for the next call.
    size_t recv(const buffs_type &buffers, const size_t count, uhd::rx_metadata_t &facts, const double timeout,
                const bool onePacket) override {
        facts.reset();
        size_t got = 0;
        while (got < count && !error && !facts.end_of_burst && !(onePacket && got)) {
            char *place = static_cast<char *>(buffers[0]) + got * stream.sampleBytes();
            const Report piece = stream.read(place, count - got, onePacket ? ONE_PACKET : 0, microseconds(timeout));
            if (piece.code <= 0) {
                error = piece.code;
                break;
            }
            if (!got) facts.time_spec = timeOf(piece.ns);
            facts.has_time_spec = true;
            facts.end_of_burst = piece.flags & END_BURST;
            got += static_cast<size_t>(piece.code);
        }
        if (!got && error)
            facts.error_code = error == OVERFLOWED     ? facts.ERROR_CODE_OVERFLOW
                               : error == LATE_COMMAND ? facts.ERROR_CODE_LATE_COMMAND
                                                       : facts.ERROR_CODE_TIMEOUT;
        if (!got || error == TIMED_OUT) error = 0;
        return got;
    }

    void issue_stream_cmd(const uhd::stream_cmd_t &command) override {
        const auto mode = command.stream_mode;
        if (mode == command.STREAM_MODE_STOP_CONTINUOUS) {
            stream.client->call("deactivate", RX);
            return;
        }
        const bool last = mode == command.STREAM_MODE_NUM_SAMPS_AND_DONE;
        const int flags = (command.stream_now ? 0 : HAS_TIME) | (last ? END_BURST : 0);
        const uint64_t count = mode == command.STREAM_MODE_START_CONTINUOUS ? 0 : command.num_samps;
        stream.client->call("activate", RX, flags, nanoseconds(command.time_spec), count);
    }

    void post_input_action(Action, const size_t) {}  // it overrides a pure virtual from UHD 4.8 on

  private:
    Stream stream;
    int error = 0;
};

class TxStreamer : public uhd::tx_streamer {
  public:
    TxStreamer(Radio radio, const uhd::stream_args_t &args) : stream(radio, TX, args.channels, isShorts(args)) {}

    size_t get_num_channels() const override { return 1; }
    size_t get_max_num_samps() const override { return stream.client->get<size_t>("packet_samples"); }

    // The timeout holds for each packet here too. A call without samples can still end a burst.
    size_t send(const buffs_type &buffers, const size_t count, const uhd::tx_metadata_t &facts,
                const double timeout) override {
        size_t sent = 0;
        do {
            const int flags = (facts.has_time_spec && !sent ? HAS_TIME : 0) | (facts.end_of_burst ? END_BURST : 0);
            const char *place = static_cast<const char *>(buffers[0]) + sent * stream.sampleBytes();
            const Report piece =
                stream.write(place, count - sent, flags, nanoseconds(facts.time_spec), microseconds(timeout));
            if (piece.code <= 0) break;
            sent += static_cast<size_t>(piece.code);
        } while (sent < count);
        return sent;
    }

    bool recv_async_msg(uhd::async_metadata_t &event, double timeout) override {
        return awaitEvent(*stream.client, event, timeout);
    }

    void post_output_action(Action, const size_t) {}  // it overrides a pure virtual from UHD 4.8 on

  private:
    Stream stream;
};

class EmulatedDevice : public uhd::device {
  public:
    EmulatedDevice(int port, Text serial) : radio(std::make_shared<Client>(port, serial)) {
        _type = USRP;
        _tree = uhd::property_tree::make();
        addBoard(serial);
        addChannel(TX, "tx");
        addChannel(RX, "rx");
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t &args) override {
        return std::make_shared<RxStreamer>(radio, args);
    }

    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t &args) override {
        return std::make_shared<TxStreamer>(radio, args);
    }

    bool recv_async_msg(uhd::async_metadata_t &event, double timeout) override {
        return awaitEvent(*radio, event, timeout);
    }

  private:
    void addBoard(Text serial) {
        const std::string name = radio->call("model", "hardware_key").at(0);
        uhd::usrp::mboard_eeprom_t eeprom;
        eeprom["serial"] = serial;
        eeprom["name"] = serial;
        fix<std::string>("/name", "Emulated USRP");
        fix(board / "name", name);
        fix(board / "eeprom", eeprom);
        fix<std::string>(board / "fw_version", "emulated");
        const double masterHz = radio->range<meta_range_t>("rate_range").stop();
        _tree->create<double>(board / "tick_rate").set_coercer([masterHz](double) { return masterHz; }).set(masterHz);
        addTime(board / "time/now", "");
        addTime(board / "time/pps", "PPS");
        fix(board / "time/cmd", time_spec_t(0.0));
        for (const std::string source : {"clock_source", "time_source"}) {
            fix(board / source / "options", radio->call("sources"));
            addSetting<std::string>(board / source / "value", source);
        }
        addSensor(board, "ref_locked");
    }

    void addChannel(int way, Text prefix) {
        fix(board / (prefix + "_subdev_spec"), uhd::usrp::subdev_spec_t("A:A"));
        fix(board / (prefix + "_chan_dsp_mapping"), std::vector<size_t>{0});
        fix<std::string>(board / (prefix + "_codecs") / "A/name", "Emulated converter");
        _tree->create<int>(board / (prefix + "_codecs") / "A/gains");

        // UHD counts a receiver's digital shift downwards from the LO, and a transmitter's upwards.
        const fs_path converter = board / (prefix + "_dsps") / "0";
        const meta_range_t rates = radio->range<meta_range_t>("rate_range");
        const double sign = way == RX ? -1 : 1;
        fix(converter / "rate/range", rates);
        addSetting<double>(converter / "rate/value", "rate", way, 0);
        fix(converter / "freq/range", meta_range_t(-rates.stop() / 2, rates.stop() / 2));
        _tree->create<double>(converter / "freq/value")
            .set_publisher([radio = radio, way, sign] { return sign * radio->get<double>("shift", way, 0); })
            .add_coerced_subscriber(
                [radio = radio, way, sign](double hz) { radio->call("set_shift", way, 0, sign * hz); });

        const fs_path front = board / "dboards/A" / (prefix + "_frontends") / "A";
        fix<std::string>(front / "name", "Emulated front end");
        fix<std::string>(front / "connection", "IQ");
        fix(front / "enabled", true);
        fix(front / "use_lo_offset", false);
        fix(front / "gains/PGA/range", radio->range<meta_range_t>("gain_range", way, 0));
        addSetting<double>(front / "gains/PGA/value", "gain", way, 0);
        fix(front / "freq/range", radio->range<meta_range_t>("frequency_range"));
        addSetting<double>(front / "freq/value", "frequency", way, 0);
        fix(front / "bandwidth/range", radio->range<meta_range_t>("bandwidth_range"));
        addSetting<double>(front / "bandwidth/value", "bandwidth", way, 0);
        fix(front / "antenna/options", radio->call("antennas", way, 0));
        addSetting<std::string>(front / "antenna/value", "antenna", way, 0);
        addSensor(front, "lo_locked");
        if (way == RX && radio->get<bool>("model", "b2xx")) {
            fix(front / "dc_offset/enable", true);
            addSwitch(front / "iq_balance/enable", "set_iq_tracking", true);
            addSwitch(front / "gain/agc/enable", "set_agc", false);
        }
    }

    // A property that the emulator is not told of.
    template <typename Value> void fix(const fs_path &path, const Value &value) {
        _tree->create<Value>(path).set(value);
    }

    // A property that is read by the call `name`, and written by "set_" and that name.
    template <typename Value, typename... Where> void addSetting(const fs_path &path, Text name, Where... where) {
        _tree->create<Value>(path)
            .set_publisher([radio = radio, name, where...] { return radio->get<Value>(name, where...); })
            .add_coerced_subscriber(
                [radio = radio, name, where...](const Value &value) { radio->call("set_" + name, where..., value); });
    }

    void addSwitch(const fs_path &path, Text setter, bool first) {
        _tree->create<bool>(path).set(first).add_coerced_subscriber(
            [radio = radio, setter](bool on) { radio->call(setter, RX, 0, on); });
    }

    void addTime(const fs_path &path, Text what) {
        _tree->create<time_spec_t>(path)
            .set_publisher([radio = radio, what] { return timeOf(radio->get<long long>("time", what)); })
            .add_coerced_subscriber(
                [radio = radio, what](const time_spec_t &time) { radio->call("set_time", nanoseconds(time), what); });
    }

    void addSensor(const fs_path &owner, Text name) {
        _tree->create<uhd::sensor_value_t>(owner / "sensors" / name).set_publisher([radio = radio, name] {
            return uhd::sensor_value_t(name, radio->call("sensor", name).at(0) == "true", "locked", "unlocked");
        });
    }

    const fs_path board = "/mboards/0";
    const Radio radio;
};

// Nothing is searched: it asks the one port that the address names. As with a real USRP, a wrong serial finds nothing.
uhd::device_addrs_t findDevice(const uhd::device_addr_t &hint) {
    const int port = parse<int>(hint.get("port", ""));
    if (hint.get("type", "") != DEVICE_TYPE || hint.get("addr", "") != LOOPBACK || port < 1 || port > 65535) return {};
    std::string serial;
    try {
        serial = results(Socket(port).exchange(join("serial"))).at(0);
    } catch (const std::runtime_error &) {
        return {};
    }
    if (hint.get("serial", serial) != serial) return {};
    uhd::device_addr_t found;
    for (const char *key : {"type", "addr", "port"}) found[key] = hint[key];
    found["serial"] = serial;
    return {found};
}

uhd::device::sptr makeDevice(const uhd::device_addr_t &address) {
    return std::make_shared<EmulatedDevice>(parse<int>(address["port"]), address["serial"]);
}

UHD_STATIC_BLOCK(registerEmulatedDevice) { uhd::device::register_device(&findDevice, &makeDevice, uhd::device::USRP); }

}  // namespace
