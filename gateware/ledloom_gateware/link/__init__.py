"""The host link: UART or SPI bytes in, checked commands out, and replies back."""
