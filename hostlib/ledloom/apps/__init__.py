"""What the commands `demo`, `init`, `play` and `set` do, on top of `Rig`."""
