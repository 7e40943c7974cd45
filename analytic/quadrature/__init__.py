"""Integration along the age axis: the mesh, its polynomials, and convolution."""
