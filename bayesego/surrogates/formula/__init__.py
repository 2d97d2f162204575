"""A posterior's prediction at one point, as a formula from which programs are generated.

Each posterior describes itself once, by its method `formula`. The rest is here:

    expression    the operations, and their evaluation by NumPy
    special       distribution functions, built from those operations
    mixture       what a posterior gives, and the mean and standard deviation that follow
    reduction     a few weighted draws that stand for all
    loops         a formula as loops over arrays, in no particular language
    native        those loops as machine code
"""
