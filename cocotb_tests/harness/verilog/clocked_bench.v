`timescale 1ps / 1ps
// The bench with a clock of its own, for cocotb 1, whose clock is slow Python.
module clocked_bench;
    bench bench ();
    initial #1000000 bench.pll_locked = 1;
    always #12578 bench.clk = !bench.clk;
endmodule
