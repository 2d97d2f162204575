"""The adaptive Gaussian process, which samples the kind of response along with the response."""
