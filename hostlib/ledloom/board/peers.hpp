// What sits at the other end of the FPGA's pins.
#pragma once
#include <algorithm>
#include <cstdint>
#include <deque>
#include <vector>

// The host's UART, with a bit time of its own.
class UartHost {
public:
    bool drive() {
        if (!frame) {
            if (to_send.empty()) return true;
            frame = 1 << 9 | to_send.front() << 1;
            to_send.pop_front();
        }
        const bool level = frame & 1;
        if (++sent_for >= bit_cycles) {
            sent_for -= bit_cycles;
            frame >>= 1;
        }
        return level;
    }

    // True when a byte has been added to `received`.
    bool sample(bool level) {
        if (!bits_left) {
            if (level) return false;
            bits_left = 9;
            until_sample = 1.5 * bit_cycles - 0.5;
        } else if (--until_sample <= 0) {
            until_sample += bit_cycles;
            if (--bits_left) {
                byte = byte >> 1 | level << 7;
            } else {
                received.push_back(byte);
                return true;
            }
        }
        return false;
    }

    double bit_cycles = 1;
    std::deque<uint8_t> to_send, received;

private:
    unsigned frame = 0, bits_left = 0;
    double sent_for = 0, until_sample = 0;
    uint8_t byte = 0;
};

// The open-drain bus. The chips are Python's models, which are called at each of its edges.
class I2cTargets {
public:
    using Callback = void (*)(uint64_t cycle, uint64_t pins);

    void attach(int scl_bit, int sda_bit, uint64_t watched_bits, Callback on_change) {
        scl = 1ull << scl_bit;
        sda = 1ull << sda_bit;
        watched = watched_bits;
        callback = on_change;
    }

    void drive(bool sda_low, uint64_t scl_low_cycles, uint64_t cycle) {
        if (sda_low != wants_sda_low) sda_due = cycle + RESPONSE_CYCLES;
        wants_sda_low = sda_low;
        scl_free_at = cycle + scl_low_cycles;
        scl_due = cycle + 1;
    }

    bool changes_at(uint64_t cycle) const {
        return cycle == sda_due || cycle == scl_due || cycle == scl_free_at;
    }

    uint64_t resolve(uint64_t pins, uint64_t cycle) {
        if (cycle >= sda_due) sda_low = wants_sda_low;
        return pins & ~(sda_low ? sda : 0) & ~(cycle < scl_free_at ? scl : 0);
    }

    void notice(uint64_t before, uint64_t now, uint64_t cycle) {
        if ((before ^ now) & watched) callback(cycle, now);
    }

private:
    static constexpr uint64_t RESPONSE_CYCLES = 4;
    uint64_t scl = 0, sda = 0, watched = 0, sda_due = 0, scl_due = 0, scl_free_at = 0;
    bool sda_low = false, wants_sda_low = false;
    Callback callback = nullptr;
};

// A lane whose last SERIAL-OUT is wired back to the FPGA.
class LoopedLane {
public:
    LoopedLane() = default;
    LoopedLane(int clk, int sin, int out, size_t bits, uint64_t shortest_period, int stuck)
        : clk(clk), sin(sin), out(out), stuck(stuck), shortest_period(shortest_period),
          contents(bits) {}

    uint64_t resolve(uint64_t pins, uint64_t cycle) {
        if (contents.empty()) return pins;
        const bool high = pins >> clk & 1;
        if (high && !was_high) {
            // Wiring that is too slow for the clock shows the chips the bit before.
            const bool bit = pins >> sin & 1;
            contents[oldest] = cycle - rose_at < shortest_period ? last_bit : bit;
            oldest = (oldest + 1) % contents.size();
            last_bit = bit;
            rose_at = cycle;
        }
        was_high = high;
        const uint64_t level = stuck < 0 ? contents[oldest] : stuck;
        return (pins & ~(1ull << out)) | level << out;
    }

private:
    int clk = 0, sin = 0, out = 0, stuck = -1;
    uint64_t shortest_period = 0, rose_at = 0;
    std::vector<uint8_t> contents;
    size_t oldest = 0;
    bool was_high = false, last_bit = false;
};
