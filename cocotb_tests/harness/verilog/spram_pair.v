`timescale 1ps / 1ps
// Yosys's SPRAM and our twin of it, side by side and tied off as ram.py ties them.
module spram_pair;
    reg clk = 0, write = 0, select = 0;
    reg [13:0] address = 0;
    reg [15:0] data = 0;
    wire [15:0] yosys_out, twin_out;

    `define INPUTS .CLOCK(clk), .WREN(write), .CHIPSELECT(select), .ADDRESS(address), .DATAIN(data), .MASKWREN(4'hF), .STANDBY(1'b0), .SLEEP(1'b0), .POWEROFF(1'b1)
    SB_SPRAM256KA yosys (`INPUTS, .DATAOUT(yosys_out));
    twin twin (`INPUTS, .DATAOUT(twin_out));
endmodule
