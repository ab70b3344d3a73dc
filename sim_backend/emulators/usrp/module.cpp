// The SoapySDR driver "emulated_usrp". It decides nothing: every call goes to the emulator.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include "client.hpp"

namespace {

using namespace emulator;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;

class EmulatedUsrp : public SoapySDR::Device {
  public:
    EmulatedUsrp(int port, Text serial) : client(std::make_shared<Client>(port, serial)) {}

    std::string getDriverKey() const override { return call("model", "driver_key").at(0); }
    std::string getHardwareKey() const override { return call("model", "hardware_key").at(0); }
    Kwargs getHardwareInfo() const override { return SoapySDR::KwargsFromString(call("hardware_info").at(0)); }
    size_t getNumChannels(int way) const override { return get<size_t>("channels", way); }
    bool getFullDuplex(int, size_t) const override { return getNumChannels(SOAPY_SDR_TX) > 0; }

    Words listAntennas(int way, size_t channel) const override { return call("antennas", way, channel); }
    void setAntenna(int way, size_t channel, Text name) override { call("set_antenna", way, channel, name); }
    std::string getAntenna(int way, size_t channel) const override { return call("antenna", way, channel).at(0); }

    // As with SoapyUHD, hasIQBalanceMode denies what this then does.
    void setIQBalanceMode(int way, size_t channel, bool on) override { call("set_iq_tracking", way, channel, on); }

    Words listGains(int, size_t) const override { return {"PGA"}; }
    bool hasGainMode(int way, size_t) const override { return way == RX && get<bool>("model", "has_agc"); }
    void setGainMode(int way, size_t channel, bool on) override { call("set_agc", way, channel, on); }
    bool getGainMode(int way, size_t channel) const override { return get<bool>("agc_is_on", way, channel); }
    void setGain(int way, size_t channel, double db) override { call("set_gain", way, channel, db); }
    void setGain(int way, size_t channel, Text, double db) override { setGain(way, channel, db); }
    double getGain(int way, size_t channel) const override { return get<double>("gain", way, channel); }
    double getGain(int way, size_t channel, Text) const override { return getGain(way, channel); }
    Range getGainRange(int way, size_t channel) const override { return range("gain_range", way, channel); }
    Range getGainRange(int way, size_t channel, Text) const override { return getGainRange(way, channel); }

    Words listFrequencies(int, size_t) const override { return call("model", "components"); }
    void setFrequency(int way, size_t channel, double hz, const Kwargs &args) override {
        if (get<bool>("model", "spreads_tuning")) return Device::setFrequency(way, channel, hz, args);
        setFrequency(way, channel, "BB", 0, args);
        setFrequency(way, channel, "RF", hz, args);
    }
    void setFrequency(int way, size_t channel, Text name, double value, const Kwargs &) override {
        call("set_" + component(name), way, channel, value);
    }
    double getFrequency(int way, size_t channel) const override { return Device::getFrequency(way, channel); }
    double getFrequency(int way, size_t channel, Text name) const override {
        return get<double>(component(name), way, channel);
    }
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
        auto stream = std::make_unique<Stream>(client, way, channels, format == SOAPY_SDR_CS16);
        return reinterpret_cast<SoapySDR::Stream *>((streams[way == TX] = std::move(stream)).get());
    }

    void closeStream(SoapySDR::Stream *stream) override { streams[of(stream).way == TX].reset(); }

    int activateStream(SoapySDR::Stream *stream, int flags, long long ns, size_t count) override {
        return get<int>("activate", of(stream).way, flags, ns, count);
    }

    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        return get<int>("deactivate", of(stream).way);
    }

    int readStream(SoapySDR::Stream *stream, void *const *buffers, size_t count, int &flags, long long &ns,
                   long waitUs) override {
        return unpack(of(stream).read(buffers[0], count, flags, waitUs), flags, ns);
    }

    int writeStream(SoapySDR::Stream *stream, const void *const *buffers, size_t count, int &flags, long long ns,
                    long waitUs) override {
        return unpack(of(stream).write(buffers[0], count, flags, ns, waitUs), flags, ns);
    }

    int readStreamStatus(SoapySDR::Stream *stream, size_t &channels, int &flags, long long &ns, long waitUs) override {
        channels = 1;
        return unpack(client->status(of(stream).way, waitUs), flags, ns);
    }

  private:
    static Stream &of(SoapySDR::Stream *stream) { return *reinterpret_cast<Stream *>(stream); }

    static std::string component(Text name) {
        return name == "BB" ? "shift" : name == "CORR" ? "correction" : "frequency";
    }

    static int unpack(const Report &report, int &flags, long long &ns) {
        flags = report.flags;
        ns = report.ns;
        return report.code;
    }

    template <typename... Parts> Words call(const Parts &...parts) const { return client->call(parts...); }
    template <typename Number, typename... Parts> Number get(const Parts &...parts) const {
        return client->get<Number>(parts...);
    }
    template <typename... Parts> Range range(const Parts &...parts) const { return client->range<Range>(parts...); }

    const std::shared_ptr<const Client> client;
    std::unique_ptr<Stream> streams[2];  // those that a program leaves open go with the device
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
