`timescale 1ps / 1ps
`define DRIVEN /* verilator public_flat_rw */
`define WATCHED /* verilator public_flat_rd */

// The FPGA and its wires. Bit n of `pins` is the level on `Spec.led_pads()[n]`.
module bench;
    reg clk `DRIVEN = 0;
    reg pll_locked `DRIVEN = 0;
    reg flush `DRIVEN = 0;

    reg uart_rx `DRIVEN = 1;
    wire uart_tx `WATCHED;

    reg spi_sck `DRIVEN = 0;
    reg spi_copi `DRIVEN = 0;
    reg spi_cs_n `DRIVEN = 1;
    wire spi_cipo `WATCHED;
    reg spi_cipo_at_host `DRIVEN = 0;

    // The I2C targets pull these low.
    reg scl_o `DRIVEN = 1;
    reg sda_o `DRIVEN = 1;
    wire [63:0] pins `WATCHED;
    wire [63:0] i2c_pins `WATCHED;
    wire scl `WATCHED;
    wire sda `WATCHED;
    // Bit n is set while the pad `Spec.held_low[n]` is low.
    wire [7:0] held_low `WATCHED;

    // The first lane of the first chain, and the SERIAL-OUT that comes back from it.
    wire chain_clk `WATCHED;
    wire chain_sin0 `WATCHED;
    reg serial_out_o `DRIVEN = 1;

    `include "fpga.vh"
    recorder recorder (.pins(pins), .flush(flush));
endmodule
