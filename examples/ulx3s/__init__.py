"""A downlink on the ULX3S board: a camera or a test pattern, the `slcc` core at a set rate, and a UART."""
