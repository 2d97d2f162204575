"""Estimation of small probabilities of failure.

system         limit states on posteriors, as functions of standard normal variables
sampling       importance sampling of every region where the system may fail
cliffs         failure regions behind a discontinuity
crashes        regions and rates of runs that crash
distractions   kinks in the safe region that would otherwise attract runs
importance     each input's share in the failures
estimate       the probability with its interval, and the most probable failures
"""
