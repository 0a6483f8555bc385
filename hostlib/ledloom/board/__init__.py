"""One FPGA, real or virtual, and the outside tools that build and load its gateware."""
