"""A posterior's prediction at one point, as a formula from which programs are generated.

Each posterior describes itself once, in its method `formula`. The modules here do the rest:

    expression    the operations, and their evaluation by NumPy
    special       distribution functions, built from those operations
    mixture       the mixture that a posterior returns, and its mean and standard deviation
    reduction     a few weighted draws that approximate all of them
    loops         a formula as loops over arrays, independent of any language
    native        those loops as machine code
"""
