# Writes scans.csv, and vegan's and lme4's answers on it to expected.csv. Run it in this folder.
suppressMessages({library(vegan); library(lme4)})
set.seed(1)
counts <- rep(c(1, 2, 3, 4), 4)
person <- rep(seq_along(counts), counts)
scans <- data.frame(person, age = round(rnorm(16, 40, 10))[person], site = rep(c("a", "b", "c"), 6)[person],
                    motion = round(runif(length(person)), 2))
values <- round(matrix(rnorm(16 * 6), 16)[person, ] + rnorm(length(person) * 6) + scans$age / 15, 3)
write.csv(cbind(scans, values), "scans.csv", row.names = FALSE)

# Manhattan distances have negative eigenvalues.
distances <- dist(values, "manhattan")
anova <- adonis2(distances ~ age + site + motion, scans, by = "margin", permutations = 9)
centre <- diag(length(person)) - 1 / length(person)
parts <- eigen(-centre %*% as.matrix(distances)^2 %*% centre / 2)
kept <- which(abs(parts$values) > 1e-8)
wald <- sapply(kept, function(j) {
  fit <- suppressMessages(lmer(parts$vectors[, j] ~ age + site + motion + (1 | person), scans, REML = FALSE))
  sapply(list(2, 3:4, 5), function(own) fixef(fit)[own] %*% solve(as.matrix(vcov(fit))[own, own], fixef(fit)[own]))
})
write.csv(data.frame(term = rownames(anova)[1:3], r2 = anova$R2[1:3], f = anova$F[1:3],
                     wald = wald %*% parts$values[kept] / sum(parts$values[kept])), "expected.csv", row.names = FALSE)
