"""Surrogates that are built round other surrogates.

wrapper        what they share: passing on settings, traits and abilities
transformed    a model of ln y, -ln(-y) or -1/y
shape          a known range and directions, as a user declares them
bounded        a response that keeps to a range
monotone       one that rises or falls with some inputs: `paths` that are projected on a `grid`
gradients      derivatives as further runs
censored       results that are only bounds, for which `imputation` draws values
fidelities     several levels of fidelity
hurdle         a floor or a ceiling, which `floors` finds
stack          several surrogates, weighted by held-out runs; `stacked` and `mixture` predict
fitting        the wrappers that some runs call for, in their order
"""
