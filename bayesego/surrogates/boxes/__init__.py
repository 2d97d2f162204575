"""A sum of boxes plus a Gaussian process, for a response with many discontinuities."""
