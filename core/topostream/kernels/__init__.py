"""Support for the numba kernels: compiling, caching, buffers and vector instructions."""
