// A SoapySDR radio whose antennas are Unix sockets to the simulated air in ether.py.
//
// It registers as the driver $BSN_TEST_DRIVER (or bsntest), of version $BSN_TEST_VERSION, and has
// the quirks that MODELS lists under that name. Arguments: air=SOCKET (or $BSN_TEST_AIR), core=ID,
// timestamps=no for a radio without a clock, and setup_s=SECONDS for one that is slow to start.
// Like real radios it rounds the rate (to 1 kHz) and the frequency (to 5 kHz) without a word.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Errors.h>
#include <SoapySDR/Modules.hpp>
#include <SoapySDR/Registry.hpp>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <complex>
#include <cstring>
#include <stdexcept>
#include <utility>

using Sample = std::complex<float>;
using Text = const std::string &;
using Names = std::vector<std::string>;
constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX;

enum Quirk {
    AUTO_CLOCK = 1,        // unless it is set, the master clock halves for a stream of two channels
    NO_TWO_AND_ONE = 2,    // two channels one way and one the other are refused
    IQ_TRACKING = 4,       // I/Q correction has no switch but the argument tracking_cals=OFF
    DC_STAYS_ON = 8,       // DC correction ignores its switch
    DC_RETURNS = 16,       // DC correction comes back on when a stream starts
    LATE_GAIN = 32,        // gains stay at 60 dB unless they are set while streaming
    SILENT_OVERFLOW = 64,  // samples are dropped without a word
    NO_CLOCK = 128,
    GAIN_STEPS = 256,  // the gain read back is the one asked for, not the step that was taken
};

struct Model {
    std::string hardware;
    size_t channels[2];  // transmit, receive
    double most_gain[2];
    Names ports;
    int quirks;
};

const std::map<std::string, Model> MODELS = {
    {"bsntest", {"test", {2, 2}, {60, 60}, {"A", "B"}, 0}},
    {"b200", {"B210", {2, 2}, {89, 76}, {"TX/RX", "RX2"}, AUTO_CLOCK | NO_TWO_AND_ONE}},
    {"x300", {"X310", {2, 2}, {31.5, 37.5}, {"TX/RX", "RX2"}, 0}},
    {"n3xx", {"n310", {4, 4}, {65, 75}, {"TX/RX", "RX2"}, IQ_TRACKING}},
    {"bladerf", {"bladerf2", {2, 2}, {66, 60}, {"RX", "TX"}, DC_STAYS_ON | LATE_GAIN}},
    {"lime", {"LimeSDR-USB", {2, 2}, {64, 61}, {"LNAW", "BAND1"}, DC_RETURNS | SILENT_OVERFLOW}},
    {"plutosdr", {"ADALM-PLUTO", {1, 1}, {89, 73}, {"A"}, DC_STAYS_ON | SILENT_OVERFLOW | NO_CLOCK}},
    {"rtlsdr", {"R820T", {0, 1}, {0, 49.6}, {"RX"}, GAIN_STEPS}},
};

static std::string setting(const char *name, Text otherwise) {
    return getenv(name) ? getenv(name) : otherwise;
}
static const std::string DRIVER = setting("BSN_TEST_DRIVER", "bsntest");
static const std::string VERSION = setting("BSN_TEST_VERSION", "1.0.0");

static double host_s() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

struct Port {
    int direction;
    size_t channels;
    std::atomic<int> socket{-1};  // connected at the first sample
    bool active = false, late = false;
    long long start_ns = 0;  // of a timed start
    int64_t first = 0, next = -1;  // the air's index of the first sample, and of the next
    std::vector<Sample> waiting;
    Sample dc[4] = {}, image[4] = {};
};

class Radio : public SoapySDR::Device {
    static inline int made = 0;
    const int serial = 100 * getpid() + made++;
    const Model &model = MODELS.at(DRIVER);
    SoapySDR::Kwargs args;
    double rate[2] = {}, asked_gain[2] = {}, gain[2] = {60, 60}, master_hz = 32e6;
    std::map<std::string, double> frequency[2];
    std::atomic<size_t> streaming[2] = {};
    double time_offset_s = -host_s();
    bool automatic_gain = true, automatic_dc = has(DC_STAYS_ON | DC_RETURNS), automatic_clock;
    std::string clock = "internal";

    bool has(int quirk) const { return model.quirks & quirk; }
    std::string arg(Text key, Text otherwise) const {
        return args.count(key) ? args.at(key) : otherwise;
    }
    static Port &port(SoapySDR::Stream *stream) { return *reinterpret_cast<Port *>(stream); }
    static bool read_all(Port &p, void *to, ssize_t size) {
        return recv(p.socket, to, size, MSG_WAITALL) == size;
    }

    // Waits for a timed start, at most `timeout_us`, and then joins the air.
    bool on_air(Port &p, long timeout_us) {
        if (p.socket >= 0) return true;
        long wait_us = p.active ? (p.start_ns - getHardwareTime("")) / 1000 : timeout_us + 1;
        usleep(std::clamp(wait_us, 0L, timeout_us));
        if (wait_us > timeout_us) return false;
        sockaddr_un address{AF_UNIX, {}};
        arg("air", setting("BSN_TEST_AIR", "")).copy(address.sun_path, sizeof address.sun_path - 1);
        int fd = socket(AF_UNIX, SOCK_STREAM, 0);
        if (connect(fd, reinterpret_cast<sockaddr *>(&address), sizeof address))
            throw std::runtime_error("no air");
        int32_t hello[] = {std::stoi(arg("core", "1")), p.direction == TX,
                           static_cast<int32_t>(p.channels), serial};
        send(fd, hello, sizeof hello, MSG_NOSIGNAL);
        p.socket = fd;
        return true;
    }

    // What the gain and the loops that are still on make of a sample.
    void impair(Port &p, size_t channel, Sample *samples, size_t count) const {
        bool tracking = has(IQ_TRACKING) && arg("tracking_cals", "") != "OFF";
        float excess = std::pow(10, (gain[RX] - asked_gain[RX]) / 20), step = 2e3 / rate[RX];
        if (excess == 1 && !automatic_dc && !tracking) return;
        for (Sample *x = samples; x < samples + count; x++) {
            *x = {std::clamp(x->real() * excess, -1.f, 1.f), std::clamp(x->imag() * excess, -1.f, 1.f)};
            if (automatic_dc) p.dc[channel] += step * (*x -= p.dc[channel]);
            if (tracking) *x += p.image[channel] * std::conj(*x), p.image[channel] -= step * *x * *x;
        }
    }

public:
    explicit Radio(const SoapySDR::Kwargs &args)
        : args(args), automatic_clock(has(AUTO_CLOCK) && !args.count("master_clock_rate")) {}

    std::string getHardwareKey() const override { return model.hardware; }
    SoapySDR::Kwargs getHardwareInfo() const override { return {{"serial", "1"}, {"name", ""}}; }
    size_t getNumChannels(int d) const override { return model.channels[d]; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{1e3, 3e6}}; }
    void setSampleRate(int d, size_t, double hz) override { rate[d] = 1e3 * std::round(hz / 1e3); }
    double getSampleRate(int d, size_t) const override { return rate[d]; }
    void setMasterClockRate(double hz) override { master_hz = hz, automatic_clock = false; }
    double getMasterClockRate() const override { return master_hz; }
    Names listFrequencies(int, size_t) const override {
        return model.ports[0] == "TX/RX" ? Names{"RF", "BB"} : Names{"RF"};  // USRPs tune twice
    }
    SoapySDR::RangeList getFrequencyRange(int, size_t, Text part) const override {
        return {part == "RF" ? SoapySDR::Range(50e6, 6e9) : SoapySDR::Range(-8e6, 8e6)};
    }
    void setFrequency(int d, size_t, Text part, double hz, const SoapySDR::Kwargs &) override {
        frequency[d][part] = 5e3 * std::round(hz / 5e3);
    }
    double getFrequency(int d, size_t, Text part) const override {
        return frequency[d].count(part) ? frequency[d].at(part) : 0;
    }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return {{2e5, 56e6}}; }
    double getBandwidth(int, size_t) const override { return 56e6; }

    Names listGains(int, size_t) const override { return {"PGA"}; }
    SoapySDR::Range getGainRange(int d, size_t, Text) const override {
        return {0, model.most_gain[d], 0.5};
    }
    void setGain(int d, size_t, Text, double db) override {
        asked_gain[d] = db;
        if (!has(LATE_GAIN) || streaming[d]) gain[d] = db + (has(GAIN_STEPS) ? 0.7 : 0);
    }
    double getGain(int d, size_t, Text) const override {
        return has(GAIN_STEPS) ? asked_gain[d] : gain[d];
    }
    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int, size_t, bool on) override { automatic_gain = on; }
    bool hasDCOffsetMode(int, size_t) const override { return true; }
    void setDCOffsetMode(int, size_t, bool on) override { automatic_dc = on || has(DC_STAYS_ON); }
    Names listAntennas(int, size_t) const override { return model.ports; }

    Names listClockSources() const override { return {"internal", "external", "gpsdo"}; }
    void setClockSource(Text source) override {
        Names known = listClockSources();
        if (!std::count(known.begin(), known.end(), source))
            throw std::runtime_error("no such clock source");
        clock = source == "external" ? source : clock;
    }
    std::string getClockSource() const override { return clock; }
    bool hasHardwareTime(Text) const override { return !has(NO_CLOCK) && !args.count("timestamps"); }
    long long getHardwareTime(Text) const override { return 1e9 * (host_s() + time_offset_s); }
    void setHardwareTime(long long ns, Text what) override {
        if (what.empty()) time_offset_s = 1e-9 * ns - host_s();
    }

    SoapySDR::ArgInfoList getStreamArgsInfo(int, size_t) const override {
        SoapySDR::ArgInfoList known(2);
        known[0].key = "bufflen", known[1].key = "buffers";
        return known;
    }
    SoapySDR::Stream *setupStream(int d, Text, const std::vector<size_t> &channels,
                                  const SoapySDR::Kwargs &) override {
        if (d == RX && automatic_gain) throw std::runtime_error("AGC is on");
        usleep(1e6 * std::stod(arg("setup_s", "0")));
        streaming[d] = channels.size();
        if (has(NO_TWO_AND_ONE) && streaming[TX] + streaming[RX] == 3)
            throw std::runtime_error("two channels one way and one the other");
        if (channels.size() == 2 && std::exchange(automatic_clock, false))
            master_hz /= 2, time_offset_s += host_s() + time_offset_s;
        return reinterpret_cast<SoapySDR::Stream *>(new Port{d, channels.size()});
    }
    int activateStream(SoapySDR::Stream *stream, int flags, long long time_ns, size_t) override {
        Port &p = port(stream);
        automatic_dc |= has(DC_RETURNS);
        if (flags & SOAPY_SDR_HAS_TIME) p.start_ns = time_ns, p.late = time_ns < getHardwareTime("");
        p.active = !p.late;
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        Port &p = port(stream);
        p.active = false;
        if (p.direction == RX) shutdown(p.socket, SHUT_RDWR);  // or a patient air would wait for it
        return 0;
    }
    void closeStream(SoapySDR::Stream *stream) override {
        streaming[port(stream).direction] = 0;
        close(port(stream).socket);
        delete &port(stream);
    }

    int writeStream(SoapySDR::Stream *stream, const void *const *buffers, size_t count, int &flags,
                    long long time_ns, long timeout_us) override {
        Port &p = port(stream);
        if (flags & SOAPY_SDR_HAS_TIME) p.start_ns = time_ns;
        if (!count || !buffers[0]) return count;
        if (!on_air(p, timeout_us)) return SOAPY_SDR_TIMEOUT;
        std::vector<Sample> mixed(count * p.channels);
        for (size_t channel = 0; channel < p.channels; channel++)
            for (size_t i = 0; i < count; i++)
                mixed[i * p.channels + channel] = static_cast<const Sample *>(buffers[channel])[i];
        send(p.socket, mixed.data(), mixed.size() * sizeof(Sample), MSG_NOSIGNAL);
        return count;
    }

    // The air sends a byte for each underflow.
    int readStreamStatus(SoapySDR::Stream *stream, size_t &channels, int &, long long &,
                         long timeout_us) override {
        pollfd readable{port(stream).socket, POLLIN, 0};
        char mark;
        channels = 1;
        if (poll(&readable, 1, timeout_us / 1000) <= 0) return SOAPY_SDR_TIMEOUT;
        if (recv(readable.fd, &mark, 1, 0) == 1) return SOAPY_SDR_UNDERFLOW;
        return usleep(timeout_us), SOAPY_SDR_TIMEOUT;
    }

    // The air sends packets of: first sample's index, count, samples. A jump is an overflow.
    int readStream(SoapySDR::Stream *stream, void *const *buffers, size_t room, int &flags,
                   long long &time_ns, long timeout_us) override {
        Port &p = port(stream);
        if (std::exchange(p.late, false)) return SOAPY_SDR_TIME_ERROR;
        if (!on_air(p, timeout_us) || !p.active) return SOAPY_SDR_TIMEOUT;
        if (p.waiting.empty()) {
            pollfd readable{p.socket, POLLIN, 0};
            int64_t header[2];
            if (poll(&readable, 1, timeout_us / 1000) <= 0) return SOAPY_SDR_TIMEOUT;
            if (!read_all(p, header, sizeof header)) return usleep(timeout_us), SOAPY_SDR_TIMEOUT;
            p.waiting.resize(header[1] * p.channels);
            read_all(p, p.waiting.data(), p.waiting.size() * sizeof(Sample));
            bool jumped = p.next >= 0 && header[0] != p.next;
            if (p.next < 0) p.first = header[0];
            p.next = header[0];
            if (jumped && !has(SILENT_OVERFLOW)) return SOAPY_SDR_OVERFLOW;
        }
        size_t count = std::min(room, p.waiting.size() / p.channels);
        for (size_t channel = 0; channel < p.channels; channel++) {
            Sample *samples = static_cast<Sample *>(buffers[channel]);
            for (size_t i = 0; i < count; i++) samples[i] = p.waiting[i * p.channels + channel];
            impair(p, channel, samples, count);
        }
        p.waiting.erase(p.waiting.begin(), p.waiting.begin() + count * p.channels);
        flags = has(NO_CLOCK) ? 0 : SOAPY_SDR_HAS_TIME;
        time_ns = p.start_ns + std::llround(1e9 * (p.next - p.first) / rate[RX]);
        p.next += count;
        return count;
    }
};

static SoapySDR::ModuleVersion version(VERSION);
static SoapySDR::Registry registration(
    DRIVER, [](const SoapySDR::Kwargs &args) { return SoapySDR::KwargsList{args}; },
    [](const SoapySDR::Kwargs &args) -> SoapySDR::Device * { return new Radio(args); },
    SOAPY_SDR_ABI_VERSION);
