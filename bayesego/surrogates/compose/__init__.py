"""Surrogates that wrap other surrogates.

wrapper        the base classes, which forward settings, traits and abilities
transformed    a model of ln y, -ln(-y) or -1/y
shape          a known range and monotonicity, as a user declares them
bounded        a response that stays within a range
monotone       a monotone response: sample `paths` that are projected on a `grid`
gradients      derivatives as extra runs
fidelities     multi-fidelity models
hurdle         a floor or a ceiling, which `floors` detects
stack          a mixture of surrogates, weighted on held-out runs; see `stacked`, `mixture`

`surrogates.fitting` applies the wrappers that a data set needs, in the right order.
"""
