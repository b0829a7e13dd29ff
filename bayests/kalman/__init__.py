"""The Kalman filter: numba kernels on plain arrays, and the PyTensor Op around them."""
