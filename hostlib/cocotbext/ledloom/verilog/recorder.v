`timescale 1ps / 1ps
// Logs each change of the pins, which keeps Python off the path of every cycle.
module recorder (input [63:0] pins, input flush);
    integer file;
    initial file = $fopen("pins.log", "w");
    time now;
    always @(pins) begin
        now = $time;
        $fwrite(file, "%h %h\n", now, pins);
    end
    always @(posedge flush) $fflush(file);
endmodule
