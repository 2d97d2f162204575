"""Several outputs of a run, as a few weights that any surrogate can fit.

outputs      which columns are curves, and runs on their own grids put on one
gaps         what an incomplete run says about its weights
bases        from curves to weights and back, with moving fronts aligned
remainder    a quick process for the weights that get no surrogate
blocks       one output, or one basis, fitted
coupled      the joint error of outputs that were fitted separately
"""
