// A program's connection to an emulated USRP on 127.0.0.1, for the SoapySDR module and the UHD plug-in.
//
// A message is two 32-bit lengths, a text of tab-separated words, and complex float samples. A request's first word
// names the call. An answer's is "ok", before the results, or "error", before a message. Directions, flags and error
// codes are SoapySDR's numbers.

#pragma once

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
#include <string>
#include <vector>

namespace emulator {

using Text = const std::string &;
using Words = std::vector<std::string>;
using Sample = std::complex<float>;

constexpr int TX = 0, RX = 1;
constexpr int END_BURST = 1 << 1, HAS_TIME = 1 << 2, ONE_PACKET = 1 << 4;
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

inline Words results(Words answer) {
    if (answer.at(0) != "ok") throw std::runtime_error(answer.at(1));
    answer.erase(answer.begin());
    return answer;
}

// What a stream call gives: a count or an error code, flags, and a time.
struct Report {
    int code, flags;
    long long ns;
};

// The radio is held for as long as `holder` is connected, and so is freed however the program ends.
class Client {
  public:
    Client(int port, Text serial)
        : port(port), holder(port), token(results(holder.exchange(join("claim", serial))).at(0)) {}

    template <typename... Parts> Words call(const Parts &...parts) const { return ask(join(parts...)); }

    template <typename Number, typename... Parts> Number get(const Parts &...parts) const {
        return parse<Number>(call(parts...).at(0));
    }

    template <typename Range, typename... Parts> Range range(const Parts &...parts) const {
        const Words words = call(parts...);
        return Range(parse<double>(words.at(0)), parse<double>(words.at(1)), parse<double>(words.at(2)));
    }

    Report status(int way, long waitUs) const { return report(call("status", way, bounded(waitUs))); }

  private:
    friend class Stream;

    static long bounded(long waitUs) { return std::clamp(waitUs, 0L, LONGEST_WAIT_US); }

    static Report report(const Words &words) {
        return {parse<int>(words.at(0)), parse<int>(words.at(1)), parse<long long>(words.at(2))};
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

    const int port;
    Socket holder;
    const std::string token;
    mutable std::mutex mutex;
    mutable std::vector<std::unique_ptr<Socket>> idle;
};

// One direction's stream, of complex floats or of complex 16-bit numbers.
class Stream {
  public:
    Stream(std::shared_ptr<const Client> client, int way, const std::vector<size_t> &channels, bool shorts)
        : way(way), client(std::move(client)), shorts(shorts) {
        this->client->call("set_up", way, channels.empty() ? 0 : *std::max_element(channels.begin(), channels.end()));
    }
    Stream(const Stream &) = delete;
    ~Stream() {
        try {
            client->call("close", way);
        } catch (const std::runtime_error &) {  // the radio is gone, and its streams with it
        }
    }

    size_t sampleBytes() const { return shorts ? 2 * sizeof(int16_t) : sizeof(Sample); }

    Report read(void *buffer, size_t count, int flags, long waitUs) {
        count = std::min(count, MOST_SAMPLES);
        if (shorts) converted.resize(count);
        Sample *samples = shorts ? converted.data() : static_cast<Sample *>(buffer);
        const std::string request = join("read", way, count, flags, Client::bounded(waitUs));
        const Report got = Client::report(client->ask(request, nullptr, 0, samples, count));
        const float *parts = reinterpret_cast<const float *>(samples);
        int16_t *codes = static_cast<int16_t *>(buffer);
        for (int k = 0; shorts && k < 2 * got.code; k++)
            codes[k] = static_cast<int16_t>(std::clamp(parts[k] * 32768, -32768.f, 32767.f));
        return got;
    }

    Report write(const void *buffer, size_t count, int flags, long long ns, long waitUs) {
        if (count > MOST_SAMPLES) flags &= ~END_BURST;
        count = std::min(count, MOST_SAMPLES);
        const Sample *samples = static_cast<const Sample *>(buffer);
        if (shorts) {
            const int16_t *parts = static_cast<const int16_t *>(buffer);
            converted.resize(count);
            for (size_t k = 0; k < count; k++) converted[k] = Sample(parts[2 * k], parts[2 * k + 1]) / 32768.f;
            samples = converted.data();
        }
        return Client::report(client->ask(join("write", way, flags, ns, Client::bounded(waitUs)), samples, count));
    }

    const int way;
    const std::shared_ptr<const Client> client;

  private:
    const bool shorts;
    std::vector<Sample> converted;
};

}  // namespace emulator
