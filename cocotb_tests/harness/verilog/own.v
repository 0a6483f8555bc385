`timescale 1ns / 1ps
`define PUBLIC /* verilator public_flat_rw */
// Somebody's own driver for two lanes of one chip, and a bare I2C bus.
module own;
    reg clk `PUBLIC = 0;
    reg sck `PUBLIC = 0;
    reg le `PUBLIC = 0;
    reg oe_n `PUBLIC = 1;
    reg [1:0] sdi `PUBLIC = 0;
    reg [6:0] lit_cycles `PUBLIC = 64;
    reg spare `PUBLIC = 1'bx;
    reg [6:0] step = 0;
    wire [15:0] near = 16'h0003, far = 16'h80F1;
    always @(posedge clk) begin
        step <= step + 1;
        sck <= step < 32 && step[0];
        if (step < 32 && !step[0]) sdi <= {far[15 - step[4:1]], near[15 - step[4:1]]};
        le <= step == 34;
        oe_n <= !(step >= 40 && step < 40 + lit_cycles);
    end

    reg scl_o `PUBLIC = 1;
    reg sda_o `PUBLIC = 1;
    reg chip_sda_o `PUBLIC = 1;
    wire scl `PUBLIC = scl_o;
    wire sda `PUBLIC = sda_o & chip_sda_o;
endmodule
