"""A sum of boxes under the Gaussian process, for a response with more edges than steps can take."""
