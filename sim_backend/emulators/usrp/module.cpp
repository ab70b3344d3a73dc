// The SoapySDR driver "emulated_usrp". It decides nothing: every call goes to the emulator on 127.0.0.1.
//
// A message is two 32-bit lengths, a text of tab-separated words, and complex float samples. A request's first word
// names the call. An answer's is "ok", before the results, or "error", before a message.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <complex>
#include <cstdint>
#include <locale>
#include <memory>
#include <mutex>
#include <sstream>
#include <stdexcept>

namespace {

using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using Text = const std::string &;
using Words = std::vector<std::string>;
using Sample = std::complex<float>;

constexpr size_t MOST_SAMPLES = 1 << 15;  // in one message
constexpr long LONGEST_WAIT_US = 10000000;
constexpr time_t SILENCE_S = 30;  // after which the emulator itself is taken to hang

// Numbers are written and read in the "C" locale, whichever the program has chosen.
template <typename... Parts> std::string join(const Parts &...parts) {
    std::ostringstream text;
    text.imbue(std::locale::classic());
    text.precision(17);
    ((text << parts << '\t'), ...);
    return text.str();
}

template <typename Number> Number parse(Text word) {
    std::istringstream text(word);
    text.imbue(std::locale::classic());
    Number number{};
    text >> number;
    return number;
}

class Socket {
  public:
    explicit Socket(int port) : fd(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
        const int on = 1;
        const timeval limit{SILENCE_S, 0};
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit);
        setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
        sockaddr_in address{};
        address.sin_family = AF_INET;
        address.sin_port = htons(static_cast<uint16_t>(port));
        address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        if (connect(fd, reinterpret_cast<sockaddr *>(&address), sizeof address) != 0) {
            close(fd);
            throw std::runtime_error("no emulated USRP listens on port " + std::to_string(port));
        }
    }
    Socket(const Socket &) = delete;
    ~Socket() { close(fd); }

    // The answer's words. Its samples go to `in`, which has room for `room` of them.
    Words exchange(Text request, const Sample *out = nullptr, size_t count = 0, Sample *in = nullptr, size_t room = 0) {
        uint32_t sizes[2] = {static_cast<uint32_t>(request.size()), static_cast<uint32_t>(count * sizeof(Sample))};
        std::string message = std::string(reinterpret_cast<char *>(sizes), sizeof sizes) + request;
        if (count) message.append(reinterpret_cast<const char *>(out), sizes[1]);
        for (size_t sent = 0; sent < message.size();)
            sent += progress(send(fd, message.data() + sent, message.size() - sent, MSG_NOSIGNAL));
        receive(sizes, sizeof sizes);
        if (sizes[0] > (1 << 16) || sizes[1] > room * sizeof(Sample))
            throw std::runtime_error("what answers on this port is not an emulated USRP");
        std::string text(sizes[0], '\0');
        receive(text.data(), text.size());
        receive(in, sizes[1]);
        Words words;
        std::istringstream lines(text);
        for (std::string word; std::getline(lines, word, '\t');) words.push_back(word);
        return words;
    }

  private:
    static size_t progress(ssize_t bytes) {
        if (bytes > 0) return static_cast<size_t>(bytes);
        if (bytes < 0 && errno == EINTR) return 0;
        throw std::runtime_error(bytes < 0 && errno == EAGAIN ? "the device does not answer" : "the device is gone");
    }

    void receive(void *place, size_t size) {
        for (size_t got = 0; got < size;) got += progress(recv(fd, static_cast<char *>(place) + got, size - got, 0));
    }

    const int fd;
};

Words results(Words answer) {
    if (answer.at(0) != "ok") throw std::runtime_error(answer.at(1));
    answer.erase(answer.begin());
    return answer;
}

struct Handle {
    int direction;
    bool shorts;
    std::vector<Sample> converted;
};

class EmulatedUsrp : public SoapySDR::Device {
  public:
    // The device is held for as long as `holder` is connected, and so is freed however the program ends.
    EmulatedUsrp(int port, Text serial)
        : port(port), holder(port), token(results(holder.exchange(join("claim", serial))).at(0)) {}

    std::string getDriverKey() const override { return "emulated_usrp"; }
    std::string getHardwareKey() const override { return call("hardware_key").at(0); }
    Kwargs getHardwareInfo() const override { return SoapySDR::KwargsFromString(call("hardware_info").at(0)); }
    size_t getNumChannels(int way) const override { return get<size_t>("channels", way); }
    bool getFullDuplex(int, size_t) const override { return getNumChannels(SOAPY_SDR_TX) > 0; }

    Words listAntennas(int way, size_t channel) const override { return call("antennas", way, channel); }
    void setAntenna(int way, size_t channel, Text name) override { call("set_antenna", way, channel, name); }
    std::string getAntenna(int way, size_t channel) const override { return call("antenna", way, channel).at(0); }

    Words listGains(int, size_t) const override { return {"PGA"}; }
    bool hasGainMode(int way, size_t) const override { return way == SOAPY_SDR_RX; }
    void setGainMode(int way, size_t channel, bool on) override { call("set_agc", way, channel, on); }
    bool getGainMode(int way, size_t channel) const override { return get<bool>("agc_is_on", way, channel); }
    void setGain(int way, size_t channel, double db) override { call("set_gain", way, channel, db); }
    void setGain(int way, size_t channel, Text, double db) override { setGain(way, channel, db); }
    double getGain(int way, size_t channel) const override { return get<double>("gain", way, channel); }
    double getGain(int way, size_t channel, Text) const override { return getGain(way, channel); }
    Range getGainRange(int way, size_t channel) const override { return range("gain_range", way, channel); }
    Range getGainRange(int way, size_t channel, Text) const override { return getGainRange(way, channel); }

    Words listFrequencies(int, size_t) const override { return {"RF"}; }
    void setFrequency(int way, size_t channel, double hz, const Kwargs &) override {
        call("set_frequency", way, channel, hz);
    }
    void setFrequency(int way, size_t channel, Text, double hz, const Kwargs &args) override {
        setFrequency(way, channel, hz, args);
    }
    double getFrequency(int way, size_t channel) const override { return get<double>("frequency", way, channel); }
    double getFrequency(int way, size_t channel, Text) const override { return getFrequency(way, channel); }
    RangeList getFrequencyRange(int, size_t) const override { return {range("frequency_range")}; }
    RangeList getFrequencyRange(int, size_t, Text) const override { return {range("frequency_range")}; }
    SoapySDR::ArgInfoList getFrequencyArgsInfo(int, size_t) const override {
        SoapySDR::ArgInfo offset;
        offset.key = "OFFSET";
        offset.value = "0.0";
        offset.units = "Hz";
        offset.type = SoapySDR::ArgInfo::FLOAT;
        return {offset};
    }

    void setSampleRate(int way, size_t channel, double hz) override { call("set_rate", way, channel, hz); }
    double getSampleRate(int way, size_t channel) const override { return get<double>("rate", way, channel); }
    RangeList getSampleRateRange(int, size_t) const override { return {range("rate_range")}; }
    void setBandwidth(int way, size_t channel, double hz) override { call("set_bandwidth", way, channel, hz); }
    double getBandwidth(int way, size_t channel) const override { return get<double>("bandwidth", way, channel); }
    RangeList getBandwidthRange(int, size_t) const override { return {range("bandwidth_range")}; }
    double getMasterClockRate() const override { return range("rate_range").maximum(); }

    Words listClockSources() const override { return call("sources"); }
    void setClockSource(Text source) override { call("set_clock_source", source); }
    std::string getClockSource() const override { return call("clock_source").at(0); }
    Words listTimeSources() const override { return call("sources"); }
    void setTimeSource(Text source) override { call("set_time_source", source); }
    std::string getTimeSource() const override { return call("time_source").at(0); }
    bool hasHardwareTime(Text what) const override { return get<bool>("has_time", what); }
    long long getHardwareTime(Text what) const override { return get<long long>("time", what); }
    void setHardwareTime(long long ns, Text what) override { call("set_time", ns, what); }

    Words listSensors() const override { return call("sensors", "ref_locked"); }
    std::string readSensor(Text key) const override { return call("sensor", key).at(0); }
    Words listSensors(int, size_t) const override { return call("sensors", "lo_locked"); }
    std::string readSensor(int, size_t, Text key) const override { return readSensor(key); }

    Words getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CS16, SOAPY_SDR_CF32}; }
    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        fullScale = 32768;
        return SOAPY_SDR_CS16;
    }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return get<size_t>("packet_samples"); }

    SoapySDR::Stream *setupStream(int way, Text format, const std::vector<size_t> &channels, const Kwargs &) override {
        if (format != SOAPY_SDR_CF32 && format != SOAPY_SDR_CS16)
            throw std::runtime_error("the emulated USRP streams CF32 or CS16, not " + format);
        call("set_up", way, channels.empty() ? 0 : *std::max_element(channels.begin(), channels.end()));
        return reinterpret_cast<SoapySDR::Stream *>(new Handle{way, format == SOAPY_SDR_CS16, {}});
    }

    void closeStream(SoapySDR::Stream *stream) override {
        const std::unique_ptr<Handle> handle(&of(stream));
        try {
            call("close", handle->direction);
        } catch (const std::runtime_error &) {  // this is called from destructors
        }
    }

    int activateStream(SoapySDR::Stream *stream, int flags, long long ns, size_t count) override {
        return get<int>("activate", of(stream).direction, flags, ns, count);
    }

    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        return get<int>("deactivate", of(stream).direction);
    }

    int readStream(SoapySDR::Stream *stream, void *const *buffers, size_t count, int &flags, long long &ns,
                   long waitUs) override {
        Handle &handle = of(stream);
        count = std::min(count, MOST_SAMPLES);
        if (handle.shorts) handle.converted.resize(count);
        Sample *samples = handle.shorts ? handle.converted.data() : static_cast<Sample *>(buffers[0]);
        const std::string request = join("read", handle.direction, count, flags, bounded(waitUs));
        const int got = report(ask(request, nullptr, 0, samples, count), flags, ns);
        const float *parts = reinterpret_cast<const float *>(samples);
        int16_t *codes = static_cast<int16_t *>(buffers[0]);
        for (int k = 0; handle.shorts && k < 2 * got; k++)
            codes[k] = static_cast<int16_t>(std::clamp(parts[k] * 32768, -32768.f, 32767.f));
        return got;
    }

    int writeStream(SoapySDR::Stream *stream, const void *const *buffers, size_t count, int &flags, long long ns,
                    long waitUs) override {
        Handle &handle = of(stream);
        if (count > MOST_SAMPLES) flags &= ~SOAPY_SDR_END_BURST;
        count = std::min(count, MOST_SAMPLES);
        const Sample *samples = static_cast<const Sample *>(buffers[0]);
        if (handle.shorts) {
            const int16_t *parts = static_cast<const int16_t *>(buffers[0]);
            handle.converted.resize(count);
            for (size_t k = 0; k < count; k++) handle.converted[k] = Sample(parts[2 * k], parts[2 * k + 1]) / 32768.f;
            samples = handle.converted.data();
        }
        return report(ask(join("write", handle.direction, flags, ns, bounded(waitUs)), samples, count), flags, ns);
    }

    int readStreamStatus(SoapySDR::Stream *stream, size_t &channels, int &flags, long long &ns, long waitUs) override {
        channels = 1;
        return report(call("status", of(stream).direction, bounded(waitUs)), flags, ns);
    }

  private:
    static Handle &of(SoapySDR::Stream *stream) { return *reinterpret_cast<Handle *>(stream); }
    static long bounded(long waitUs) { return std::clamp(waitUs, 0L, LONGEST_WAIT_US); }

    static int report(const Words &words, int &flags, long long &ns) {
        flags = parse<int>(words.at(1));
        ns = parse<long long>(words.at(2));
        return parse<int>(words.at(0));
    }

    // Each call under way has a connection of its own, so that a read that waits keeps no other thread waiting.
    Words ask(Text request, const Sample *out = nullptr, size_t count = 0, Sample *in = nullptr,
              size_t room = 0) const {
        std::unique_lock lock(mutex);
        std::unique_ptr<Socket> line;
        if (!idle.empty()) {
            line = std::move(idle.back());
            idle.pop_back();
        }
        lock.unlock();
        if (!line) {
            line = std::make_unique<Socket>(port);
            results(line->exchange(join("join", token)));
        }
        Words answer = line->exchange(request, out, count, in, room);
        lock.lock();
        idle.push_back(std::move(line));
        return results(std::move(answer));
    }

    template <typename... Parts> Words call(const Parts &...parts) const { return ask(join(parts...)); }

    template <typename Number, typename... Parts> Number get(const Parts &...parts) const {
        return parse<Number>(call(parts...).at(0));
    }

    template <typename... Parts> Range range(const Parts &...parts) const {
        const Words words = call(parts...);
        return Range(parse<double>(words.at(0)), parse<double>(words.at(1)), parse<double>(words.at(2)));
    }

    const int port;
    Socket holder;
    const std::string token;
    mutable std::mutex mutex;
    mutable std::vector<std::unique_ptr<Socket>> idle;
};

// Nothing is searched. SoapySDR tells devices apart by what this returns, so it repeats the whole address.
SoapySDR::KwargsList findUsrp(const Kwargs &args) {
    if (!args.count("serial") || !args.count("port")) return {};
    Text serial = args.at("serial");
    return {{{"serial", serial}, {"port", args.at("port")}, {"label", "Emulated USRP " + serial}}};
}

SoapySDR::Device *makeUsrp(const Kwargs &args) {
    const int port = findUsrp(args).empty() ? 0 : parse<int>(args.at("port"));
    if (port < 1 || port > 65535)
        throw std::runtime_error("an emulated USRP needs serial=NAME,port=PORT, as `sdr-otac emulate` prints them");
    return new EmulatedUsrp(port, args.at("serial"));
}

const SoapySDR::Registry registration("emulated_usrp", &findUsrp, &makeUsrp, SOAPY_SDR_ABI_VERSION);

}  // namespace
