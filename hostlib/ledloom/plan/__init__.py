"""What a rig will do, worked out without a board."""
