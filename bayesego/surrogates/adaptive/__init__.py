"""The adaptive Gaussian process, whose kernel structure is sampled with its hyperparameters.

Terms used throughout this package:

    theta      the sampler's state: one standard normal score for each hyperparameter
    model      the hyperparameters that theta decodes to, in natural units
    slot       an index into either vector (see `layout.py`)
    structure  which kernel components and inputs are switched on
    feature    a local component: a discontinuity (`steps`), a ridge, a patch or a slant
    slant      an extra, oblique direction in the kernel's distance
    stretch    an exponential warping of one input
    spread     the prior sd of the inputs' log inverse length scales
    chain      one independently initialised MCMC chain; a fit pools the draws of many
"""
