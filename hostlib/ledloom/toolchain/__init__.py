"""The outside tools: synthesis, the simulator's compiler and the programmer."""
