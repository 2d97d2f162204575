# Fit tgp as Chipman, Ranjan and Wang (2012) did. Called by gp.py and gp_agreement.py:
#   Rscript gp_tgp.R bgp|btgp FOLDER REPEATS NUGGET_PRIOR
# FOLDER holds runs.csv (the response last) and points.csv, and receives answer.csv and seconds.txt.
suppressMessages(library(tgp))
arguments <- commandArgs(trailingOnly = TRUE)
fit <- match.fun(arguments[1])
setwd(arguments[2])
runs <- as.matrix(read.csv("runs.csv", header = FALSE))
points <- as.matrix(read.csv("points.csv", header = FALSE))
nugget <- if (arguments[4] == "paper") c(1, 10, 1, 1e5) else c(1, 1, 1, 1)

set.seed(1)
seconds <- c()
answers <- NULL
for (each in seq_len(as.integer(arguments[3]))) {
  timing <- system.time(out <- fit(
    X = runs[, -ncol(runs), drop = FALSE], Z = runs[, ncol(runs)], XX = points,
    BTE = c(2000, 6000, 20), nug.p = nugget, improv = TRUE, verb = 0
  ))
  seconds <- c(seconds, timing[["user.self"]] + timing[["sys.self"]])
  answers <- rbind(answers, cbind(out$ZZ.km, sqrt(out$ZZ.s2)))
}
write.table(answers, "answer.csv", sep = ",", row.names = FALSE, col.names = FALSE)
writeLines(format(seconds), "seconds.txt")
