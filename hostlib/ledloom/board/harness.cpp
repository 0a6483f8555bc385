// Everything around the FPGA that has to act in every cycle. Python has the rest: see virtual.py.
#include <cmath>
#include <cstdint>
#include <memory>
#include <vector>

#include "Vtop.h"
#include "peers.hpp"
#include "vcd.hpp"

double sc_time_stamp() { return 0; }

class Harness {
public:
    Harness(double clock_hz, uint8_t end_symbol) : end_symbol(end_symbol), clock_hz(clock_hz) {
        context.threads(1);
        reset();
    }

    void reset() {
        top.reset();
        top = std::make_unique<Vtop>(&context);
        top->uart_rx = top->spi_cs_n = 1;
        top->eval();
        observe();
    }

    // Stops early at the end of a reply, if asked to.
    void run(uint64_t cycles, bool until_reply) {
        for (const uint64_t end = cycle + cycles; cycle < end;) {
            top->uart_rx = uart.drive();
            top->clk = 0;
            top->eval();
            rise();
            if (uart.sample(top->uart_tx) && until_reply && uart.received.back() == end_symbol)
                return;
        }
    }

    // One transfer in mode 0. SCK keeps its own time, so its edges drift through the cycle.
    void exchange(const uint8_t *out, uint8_t *in, size_t count, double hz) {
        const double half_period = clock_hz / hz / 2;
        double edge = cycle + std::fmod(cycle * 0.618, 1);
        auto next_edge = [&] {
            top->clk = 0;
            top->eval();
            for (edge += half_period; cycle + 1 <= edge;) {
                if (top->clk) {
                    top->clk = 0;
                    top->eval();
                }
                rise();
            }
        };
        top->spi_cs_n = 0;
        for (size_t index = 0; index < count; index++)
            for (int bit = 7; bit >= 0; bit--) {
                top->spi_sck = 0;
                top->spi_copi = out[index] >> bit & 1;
                next_edge();
                in[index] = in[index] << 1 | top->spi_cipo;
                top->spi_sck = 1;
                next_edge();
            }
        top->spi_sck = 0;
        next_edge();
        top->spi_cs_n = 1;
        next_edge();
    }

    void observe() {
        driven = top->pins_out;
        uint64_t now = i2c.resolve(driven, cycle);
        for (auto &lane : loops) now = lane.resolve(now, cycle);
        top->pins_in = now;
        if (now == pins) return;
        i2c.notice(pins, now, cycle);
        if (vcd) vcd->change(picoseconds(), pins ^ now, now);
        pins = now;
        if (recording) record();
    }

    void record() {
        cycles.push_back(cycle);
        words.push_back(pins);
    }

    uint64_t picoseconds() const { return std::llround(cycle * (1e12 / clock_hz)); }

    uint64_t cycle = 0, pins = 0;
    bool recording = false;
    std::vector<uint64_t> cycles, words;
    std::unique_ptr<VcdWriter> vcd;
    UartHost uart;
    I2cTargets i2c;
    std::vector<LoopedLane> loops;

private:
    void rise() {
        top->clk = 1;
        top->eval();
        cycle++;
        if (top->pins_out != driven || i2c.changes_at(cycle)) observe();
    }

    const uint8_t end_symbol;
    const double clock_hz;
    uint64_t driven = 0;
    VerilatedContext context;
    std::unique_ptr<Vtop> top;
};

#pragma GCC visibility push(default)
extern "C" {
Harness *board_new(double clock_hz, uint8_t end_symbol) { return new Harness(clock_hz, end_symbol); }
void board_free(Harness *b) { delete b; }
void board_reset(Harness *b) { b->reset(); }
uint64_t board_cycle(Harness *b) { return b->cycle; }
void board_run(Harness *b, uint64_t cycles, bool until_reply) { b->run(cycles, until_reply); }

void uart_set_bit_cycles(Harness *b, double cycles) { b->uart.bit_cycles = cycles; }
void uart_write(Harness *b, const uint8_t *data, size_t count) {
    b->uart.to_send.insert(b->uart.to_send.end(), data, data + count);
}
size_t uart_backlog(Harness *b) { return b->uart.to_send.size(); }
size_t uart_read(Harness *b, uint8_t *data, size_t room) {
    size_t count = 0;
    for (; count < room && !b->uart.received.empty(); b->uart.received.pop_front())
        data[count++] = b->uart.received.front();
    return count;
}
void uart_drop(Harness *b) { b->uart.to_send.clear(), b->uart.received.clear(); }
void spi_exchange(Harness *b, const uint8_t *out, uint8_t *in, size_t count, double hz) {
    b->exchange(out, in, count, hz);
}

void i2c_attach(Harness *b, int scl, int sda, uint64_t watched, I2cTargets::Callback callback) {
    b->i2c.attach(scl, sda, watched, callback);
}
void i2c_drive(Harness *b, bool sda_low, uint64_t scl_low_cycles) {
    b->i2c.drive(sda_low, scl_low_cycles, b->cycle);
}
void loop_attach(Harness *b, size_t index, int clk, int sin, int out, size_t bits,
                 uint64_t shortest_period, int stuck) {
    b->loops.resize(std::max(b->loops.size(), index + 1));
    b->loops[index] = LoopedLane(clk, sin, out, bits, shortest_period, stuck);
}

void pins_record(Harness *b, bool on) {
    std::vector<uint64_t>().swap(b->cycles);
    std::vector<uint64_t>().swap(b->words);
    if ((b->recording = on)) b->record();
}
size_t pins_recorded(Harness *b) { return b->cycles.size(); }
void pins_copy(Harness *b, uint64_t *cycles, uint64_t *words) {
    std::copy(b->cycles.begin(), b->cycles.end(), cycles);
    std::copy(b->words.begin(), b->words.end(), words);
}
void vcd_start(Harness *b, int file, int wires) {
    b->vcd = std::make_unique<VcdWriter>(file);
    b->vcd->change(b->picoseconds(), ~0ull >> (64 - wires), b->pins);
}
int vcd_finish(Harness *b) {
    const int error = b->vcd->finish(b->picoseconds());
    b->vcd.reset();
    return error;
}
}
#pragma GCC visibility pop
