"""Emulation of several outputs, by reducing them to a few weights that any surrogate can fit.

outputs      identifies the curves among the columns, and puts runs on a common grid
gaps         imputes the missing outputs of incomplete runs
bases        converts curves to weights and back, and aligns moving fronts
remainder    fits the minor weights with one fast Gaussian process
blocks       fits one output, or the outputs that share one basis
shaped       imposes a known shape on a curve
coupled      estimates the joint error of outputs that were fitted separately
formula      expresses a block as a formula, for compiling and exporting
"""
