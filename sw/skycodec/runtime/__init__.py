"""What fast code stands on: compiled kernels, vectors, recycled memory, threads and worker processes."""
