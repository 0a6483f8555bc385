"""The demo: an animation goes in on the host, and comes out as the light of the pins."""
