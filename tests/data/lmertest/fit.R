# Fits the three models to a table of pairs of scans. Usage: Rscript fit.R PAIRS.csv OUT.csv [default]
# With "default", lmer keeps its own stopping rule, as in the benchmark.
suppressMessages(library(lmerTest))
arguments <- commandArgs(trailingOnly = TRUE)
d <- read.csv(arguments[1])
tasks <- sort(unique(d$task))

scans <- matrix(0, nrow(d), max(d$b))
scans[cbind(seq_len(nrow(d)), d$a)] <- 1
scans[cbind(seq_len(nrow(d)), d$b)] <- 1
slopes <- c()
for (task in tasks) {
  d[[task]] <- as.numeric(d$task == task)
  for (covariate in c("age", "sex")) {
    slopes <- c(slopes, paste0(task, "_", covariate))
    d[[tail(slopes, 1)]] <- d[[covariate]] * d[[task]]
  }
}
model <- function(...) as.formula(paste("y ~ 0 +", paste(c(slopes, ...), collapse = " + ")), env = globalenv())

control <- if (length(arguments) > 2) lmerControl() else
  lmerControl(optimizer = "bobyqa", optCtrl = list(rhobeg = 0.1, rhoend = 1e-10))
seconds <- system.time({
  mixed <- suppressMessages(lmer(model("scans", sprintf("(0 + %s | pair)", tasks)), d, REML = TRUE, control = control))
  table <- coef(summary(mixed))[slopes, ]
})[["user.self"]]

rows <- function(name, table, df) data.frame(
  model = name, term = slopes, estimate = table[, "Estimate"], se = table[, "Std. Error"], df = df,
  p = table[, "Pr(>|t|)"], singular = isSingular(mixed), seconds = seconds
)
plain <- function(name, fit) rows(name, coef(summary(fit))[slopes, ], fit$df.residual)
write.csv(rbind(
  rows("3m_bantor", table, table[, "df"]),
  plain("f_test_sle", lm(model("scans"), d)),
  plain("f_test", lm(model(tasks), d))
), arguments[2], row.names = FALSE)
