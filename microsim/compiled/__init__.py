"""The `fast` engine: the scenario as flat arrays, and the numba kernels that read them."""
