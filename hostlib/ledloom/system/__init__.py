"""Setting up the machine: udev rules, the systemd unit and the uleds module."""

# The user that the service runs as, and the group whose members may use its boards and LEDs.
ACCOUNT = "ledloom"
