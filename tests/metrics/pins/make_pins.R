# Remakes loans.csv (simulated) and pins.json (R's figures for them), next to this script:
#   Rscript tests/metrics/pins/make_pins.R
# Needs the R packages survival, cmprsk, riskRegression, prodlim and jsonlite.
suppressMessages({library(survival); library(cmprsk); library(riskRegression); library(prodlim)})
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
set.seed(2)
n <- 500
horizon <- 18
months <- seq_len(horizon)

# Whole months and rounded scores, so that times and predictions are both heavily tied.
x <- round(rnorm(n), 1)
z <- round(rnorm(n), 1)
term <- sample(c(6, 12, 36), n, replace = TRUE, prob = c(0.15, 0.25, 0.6))
default <- rgeom(n, plogis(-3.4 + 0.8 * x)) + 1
prepay <- rgeom(n, plogis(-3.2 + 0.6 * z)) + 1
seen <- sample(2:30, n, replace = TRUE)
duration <- pmin(default, prepay, term, seen)
event <- ifelse(default == duration, 1, ifelse(prepay == duration & duration < term, 2, 0))
write.csv(data.frame(duration, event, term, x, z), file.path(here, "loans.csv"), row.names = FALSE)

# test_r_pins.py builds the same curves. The ranking changes from month to month.
curves <- function(main, other) {
  sapply(months, function(t) floor(t / 40 * plogis(main + other * t / 20) * 1000 + 0.501) / 1000)
}

figures <- function(code, predicted, with_term) {
  # For R, maturity is a third cause, and "came through month t" is censoring at t + 0.5.
  status <- ifelse(event == 0 & with_term & duration >= term, 3, event)
  time <- duration + 0.5 * (status == 0)
  loans <- data.frame(time, status)
  risk <- predicted[, horizon]
  is_event <- status == code

  scored <- Score(list(model = predicted), Hist(time, status) ~ 1, data = loans, times = months,
                  cause = code, metrics = c("auc", "brier"), plots = "ROC", null.model = FALSE,
                  se.fit = FALSE, cens.model = "km")
  roc <- scored$ROC$plotframe
  at_risk <- sapply(months, function(t) {
    on_book <- duration >= t
    case <- predicted[on_book & is_event & duration == t, t]
    control <- predicted[on_book & !(is_event & duration == t), t]
    if (!length(case)) return(c(NA, NA))
    c(wilcox.test(case, control, exact = FALSE)$statistic / length(case) / length(control),
      suppressWarnings(ks.test(case, control, exact = FALSE)$statistic))
  })

  c_index <- function(time, ...) {
    fit <- concordance(Surv(time, is_event & duration <= horizon) ~ risk, reverse = TRUE, ...)
    list(value = unname(fit$concordance), se = sqrt(c(fit$var)))
  }
  states <- summary(survfit(Surv(time, factor(status)) ~ 1), times = months)
  column <- match(as.character(code), states$states)
  # With the other cause ignored, a loan that it took at t is censored after t, or has matured.
  alone <- ifelse(is_event, code, ifelse(duration >= term, 3, 0))
  alone_time <- duration + 0.5 * (alone == 0)

  list(
    auc = scored$AUC$score$AUC,
    ks = sapply(months, function(t) with(roc[roc$times == t, ], max(abs(TPR - FPR)))),
    brier = scored$Brier$score$Brier,
    auc_at_risk = at_risk[1, ],
    ks_at_risk = at_risk[2, ],
    harrell = c_index(ifelse(status %in% c(0, code), time, 1000)),
    cause_specific = c_index(time),
    incidence = unname(timepoints(cuminc(time, status), months)$est[paste(1, code), ]),
    incidence_se = states$std.err[, column],
    kaplan_meier = if (with_term) {
      1 - unname(timepoints(cuminc(alone_time, alone), months)$est[paste(1, code), ])
    } else {
      summary(survfit(Surv(duration, is_event) ~ 1), times = months)$surv
    }
  )
}

both_causes <- function(with_term) list(
  default = figures(1, curves(x, z), with_term),
  prepayment = figures(2, curves(z, x), with_term)
)

# survival has Uno's C for one cause only, so here every other exit is censoring.
risk <- curves(x, z)[, horizon]
uno <- concordance(Surv(duration + 0.5 * (event != 1), event == 1) ~ risk, reverse = TRUE,
                   timewt = "n/G2", ymax = horizon)

# test_r_pins.py makes the same groups. By term, whole groups mature while others run on.
groupings <- list(two = x > 0, four = findInterval(z, c(-1, 0, 0.5)), by_term = term,
                  unrelated = seq_len(n) %% 7)
gray <- function(with_term, until) lapply(groupings, function(group) {
  status <- ifelse(event == 0 & with_term & duration >= term, 3, event)
  status[duration > until] <- 0
  tests <- cuminc(pmin(duration, until) + 0.5 * (status == 0), status, group)$Tests
  list(default = unname(tests["1", ]), prepayment = unname(tests["2", ]))
})
gray_tests <- function(with_term) list(all = gray(with_term, Inf), horizon = gray(with_term, horizon))

packages <- c("survival", "cmprsk", "riskRegression")
jsonlite::write_json(
  list(
    made_with = c(R.version.string, paste(packages, sapply(packages, function(p) format(packageVersion(p))))),
    horizon = horizon,
    with_term = both_causes(TRUE),
    without_term = both_causes(FALSE),
    uno_default_alone = unname(uno$concordance),
    gray = list(with_term = gray_tests(TRUE), without_term = gray_tests(FALSE))
  ),
  file.path(here, "pins.json"), auto_unbox = TRUE, digits = 13, pretty = TRUE, na = "null"
)
