"""The Gaussian process algebra that `Auto`, `GP`, `TreedGP` and `Kriging` share.

A surrogate samples or estimates the hyperparameters of a `Kernel`. The modules here do the rest:

    trend, solution    generalised least squares on a Cholesky factor
    kernel             the interface of a kernel, and the compiled loops over points
    stationary         the kernel of `GP`, `TreedGP` and `Kriging`
    spectra            sample paths of the prior
    conditional        one kernel conditioned on runs: moments, covariance and sample paths
    one_point          many conditioned processes at a single point
    formula            their moments as a formula, for compiled and exported emulators
    tiles, tiling      conditioning on many runs, in linear time
    subsets            the subset of a large data set that a chain is fitted to
    surrogate          learning heteroscedastic noise before the main fit
    leaves             the processes of each draw, and the cache of their factors
    posterior          all the draws together, in the units of y
    extension          adding runs without sampling again
"""
