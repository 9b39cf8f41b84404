"""cocotb tests. They run inside the simulator, on a job that the bench of the same name prepared."""
