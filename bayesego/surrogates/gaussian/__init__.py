"""The Gaussian process under `Auto`, `GP`, `TreedGP` and `Kriging`.

A surrogate samples or estimates the parameters of a `Kernel`. The rest is here:

    trend, solution    generalised least squares on a Cholesky factor
    kernel             what a covariance function gives, and the compiled loops over points
    stationary         the kernel of `GP`, `TreedGP` and `Kriging`
    spectra            paths of the prior
    conditional        one kernel conditioned on runs: moments, covariance and paths
    one_point          many of them at a lone point
    formula            their moments as a formula, for compiled and exported emulators
    tiles, tiling      the same for many runs, in linear time
    subsets            the runs that a chain sees, when it cannot see all
    surrogate          learning the noise, before the surface
    leaves             the processes of each draw, and the cache of their factors
    posterior          the draws together, in the units of y
"""
