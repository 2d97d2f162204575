# Fit tgp as Chipman, Ranjan and Wang (2012) did. gp.py calls it:
#   Rscript gp_tgp.R bgp|btgp FOLDER
# FOLDER holds runs.csv (the response last) and points.csv, and receives seconds.txt.
suppressMessages(library(tgp))
arguments <- commandArgs(trailingOnly = TRUE)
fit <- match.fun(arguments[1])
setwd(arguments[2])
runs <- as.matrix(read.csv("runs.csv", header = FALSE))
points <- as.matrix(read.csv("points.csv", header = FALSE))

set.seed(1)
timing <- system.time(fit(
  X = runs[, -ncol(runs), drop = FALSE], Z = runs[, ncol(runs)], XX = points,
  BTE = c(2000, 6000, 20), nug.p = c(1, 10, 1, 1e5), improv = TRUE, verb = 0
))
writeLines(format(timing[["user.self"]] + timing[["sys.self"]]), "seconds.txt")
