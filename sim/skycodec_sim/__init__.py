"""Co-simulation: cocotb benches, the whole-frame harness and test vectors."""
