"""What compiled code is built from: kernels, SIMD vectors, threads and random numbers."""
