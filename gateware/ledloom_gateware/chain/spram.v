// A simulation model of the UP5K's SPRAM, for the ways in which ram.py uses it.
// What the silicon leaves undefined is garbage here, so that nothing comes to rely on it.
`ifndef SYNTHESIS
`ifndef LEDLOOM_NO_SPRAM_MODEL
module SB_SPRAM256KA (
    input CLOCK, WREN, CHIPSELECT, STANDBY, SLEEP, POWEROFF,
    input [13:0] ADDRESS,
    input [15:0] DATAIN,
    input [3:0] MASKWREN,
    output reg [15:0] DATAOUT
);
    localparam [15:0] GARBAGE = 16'hB5A7;
    reg [15:0] words [0:16383];
    integer i;
    initial for (i = 0; i < 16384; i = i + 1) words[i] = GARBAGE;

    always @(posedge CLOCK)
        if (CHIPSELECT) begin
            if (WREN) words[ADDRESS] <= DATAIN;
            DATAOUT <= WREN ? GARBAGE : words[ADDRESS];
        end
endmodule
`endif
`endif
