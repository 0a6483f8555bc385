`timescale 1ps / 1ps
// Bare pins, for waveforms that the gateware would refuse to make.
module replay;
    reg [63:0] pins = 0;
    reg flush = 0;
    recorder recorder (.pins(pins), .flush(flush));
endmodule
