# Remakes regression_loans.csv (simulated) and regressions.json (R's figures), next to this script:
#   Rscript tests/models/pins/make_regression_pins.R
# Needs the R packages survival, cmprsk, geepack and jsonlite.
suppressMessages({library(survival); library(cmprsk); library(geepack)})
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
set.seed(5)
n <- 500
horizon <- 18

# Whole months, so that events and censoring are heavily tied. `skewed` has far outliers.
X <- cbind(x = round(rnorm(n), 2), flag = rbinom(n, 1, 0.4),
           skewed = round(rlnorm(n, 0, 1.1), 2), noise = round(rnorm(n), 2))
term <- sample(c(6, 12, 36), n, replace = TRUE, prob = c(0.1, 0.2, 0.7))
default <- rgeom(n, plogis(-3.4 + 0.6 * X[, 1] + 0.5 * X[, 2] - 0.08 * X[, 3])) + 1
prepay <- rgeom(n, plogis(-3.2 - 0.4 * X[, 1] + 0.05 * X[, 3])) + 1
duration <- pmin(default, prepay, term, sample(2:30, n, replace = TRUE))
event <- ifelse(default == duration, 1, ifelse(prepay == duration & duration < term, 2, 0))
write.csv(data.frame(duration, event, term, X), file.path(here, "regression_loans.csv"),
          row.names = FALSE)

# For R, maturity is a third cause, and whatever happens after the horizon is censored then.
time <- pmin(duration, horizon + 1)
no_term <- ifelse(duration > horizon, 0, event)
status <- ifelse(duration <= horizon & event == 0 & duration >= term, 3, no_term)

fit_crr <- function(status, code, columns = colnames(X)) {
  crr(time, status, X[, columns, drop = FALSE], failcode = code, gtol = 1e-12, maxiter = 50)
}
fine_gray <- function(code, status) {
  fit <- fit_crr(status, code)
  list(coef = unname(fit$coef), se = sqrt(diag(fit$var)))
}
best_subset <- function(code) {
  subsets <- unlist(lapply(1:4, combn, x = colnames(X), simplify = FALSE), recursive = FALSE)
  aic <- sapply(subsets, function(s) 2 * length(s) - 2 * fit_crr(status, code, s)$loglik)
  I(subsets[[which.min(aic)]])
}

gee <- function(code) {
  months <- unique(quantile(time[status == code], (1:6) / 6, type = 1, names = FALSE))
  k <- length(months)
  curve <- function(rows) timepoints(cuminc(time[rows], status[rows]), months)$est[code, ]
  whole <- curve(1:n)
  long <- data.frame(value = c(sapply(1:n, function(i) n * whole - (n - 1) * curve(-i))),
                     id = rep(1:n, each = k), month = factor(months), X[rep(1:n, each = k), ])
  model <- value ~ 0 + month + x + flag + skewed + noise
  run <- function(corstr, zcor = NULL) {
    geese(model, id = id, data = long, mean.link = "cloglog", corstr = corstr, zcor = zcor,
          b = c(log(-log(1 - whole)), rep(0, 4)), control = geese.control(1e-10, 200))
  }
  fits <- list(independent = run("independence"), exchangeable = run("exchangeable"),
               ar1 = run("ar1"))
  # Unstructured: each month has its own variance, so the correlation is given to geese as fixed.
  fit <- fits$independent
  for (round in 1:12) {
    means <- 1 - exp(-exp(model.matrix(model, long) %*% fit$beta))
    correlation <- cov2cor(tcrossprod(matrix(long$value - means, k)))
    fit <- run("fixed", rep(correlation[lower.tri(correlation)], n))
  }
  fits$unstructured <- fit
  c(list(months = months), lapply(fits, function(fit) {
    list(coef = unname(fit$beta[-(1:k)]), se = sqrt(diag(fit$vbeta))[-(1:k)])
  }))
}

causes <- c(default = 1, prepayment = 2)
jsonlite::write_json(
  list(horizon = horizon,
       with_term = lapply(causes, fine_gray, status),
       no_term = lapply(causes, fine_gray, no_term),
       best_subset = lapply(causes, best_subset),
       gee = lapply(causes, gee)),
  file.path(here, "regressions.json"), digits = 10, auto_unbox = TRUE, pretty = TRUE)
