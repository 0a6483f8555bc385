`timescale 1ps / 1ps
// Yosys's PLLs are empty. This one passes on the bench's clock, and says how fast that should be.
module pll_stand_in #(
    parameter FEEDBACK_PATH = "", DIVR = 0, DIVF = 0, DIVQ = 0, FILTER_RANGE = 0
) (
    input PACKAGEPIN, REFERENCECLK, RESETB, BYPASS,
    output PLLOUTGLOBAL, LOCK
);
    wire [31:0] multiplier /* verilator public_flat_rd */ = DIVF + 1;
    wire [31:0] divisor /* verilator public_flat_rd */ = (DIVR + 1) << DIVQ;
    assign PLLOUTGLOBAL = bench.clk;
    assign LOCK = bench.pll_locked && RESETB && !BYPASS && FEEDBACK_PATH == "SIMPLE";
endmodule
