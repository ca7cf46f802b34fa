# Fits the paths of slr with glmnet. Called by slr_reference.py: FOLDER ROWS THRESHOLD.
arguments <- commandArgs(trailingOnly = TRUE)
path <- function(name) file.path(arguments[1], name)
rows <- as.integer(arguments[2])
values <- matrix(as.numeric(readBin(path("data"), "raw", file.size(path("data")))), nrow = rows)
x <- values[, -1]
y <- values[, 1]
rm(values)
lambdas <- scan(path("lambdas"), quiet = TRUE)
factors <- as.matrix(read.table(path("factors")))

suppressMessages(library(glmnet))
glmnet.control(fdev = 0, devmax = 1)
seconds <- system.time(
  fits <- lapply(seq_len(nrow(factors)), function(k) {
    # glmnet penalises the mean log-likelihood, and scales the factors to a mean of 1.
    glmnet(x, y, "binomial", lambda = lambdas * mean(factors[k, ]) / rows, penalty.factor = factors[k, ],
           standardize = FALSE, thresh = as.numeric(arguments[3]))
  })
)
writeBin(unlist(lapply(fits, function(fit) as.vector(as.matrix(coef(fit))))), path("coefficients"))
cat(seconds[["user.self"]] + seconds[["sys.self"]])
