# Remakes paired.json, R's tests of two models on the simulated loans.csv, next to this script:
#   Rscript tests/metrics/pins/make_paired_pins.R
# Needs the R packages survival, pROC, riskRegression, prodlim and jsonlite.
suppressMessages({library(survival); library(pROC); library(riskRegression); library(prodlim)})
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
loans <- read.csv(file.path(here, "loans.csv"))
horizon <- 18

# test_paired.py builds the same two predictions, with many ties.
first <- floor(500 * plogis(loans$x) + 0.501) / 1000
second <- floor(500 * plogis(loans$x + loans$z) + 0.501) / 1000

# Without censoring: whether the loan ever defaulted.
curves <- lapply(list(first, second), function(risk) {
  roc(loans$event == 1, risk, levels = c(FALSE, TRUE), direction = "<")
})
test <- roc.test(curves[[1]], curves[[2]], method = "delong", paired = TRUE)
uncensored <- list(auc = unname(test$estimate), se = sqrt(sapply(curves, var)),
                   z = unname(test$statistic), p_value = test$p.value)

# For R, maturity is a third cause, and "came through month t" is censoring at t + 0.5.
status <- with(loans, ifelse(event == 0 & duration >= term, 3, event))
censored <- function(code) {
  # Score's standard errors of the AUC need the cause coded 1 and every other exit 2.
  data <- data.frame(time = loans$duration + 0.5 * (status == 0),
                     status = ifelse(status == 0, 0, ifelse(status == code, 1, 2)))
  scored <- Score(list(first = first, second = second), Hist(time, status) ~ 1, data = data,
                  times = horizon, cause = 1, metrics = c("auc", "brier"), null.model = FALSE,
                  cens.model = "km", conservative = FALSE)
  list(auc_se = scored$AUC$score$se, auc_gap = scored$AUC$contrasts$delta.AUC,
       auc_gap_se = scored$AUC$contrasts$se, brier_se = scored$Brier$score$se,
       brier_gap_se = scored$Brier$contrasts$se)
}

p_values <- c(0.04, 0.001, NA, 0.03, 0.03, 0.6, 0.011)
packages <- c("pROC", "riskRegression")
jsonlite::write_json(
  list(
    made_with = c(R.version.string, paste(packages, sapply(packages, function(p) format(packageVersion(p))))),
    horizon = horizon, uncensored = uncensored, default = censored(1), prepayment = censored(2),
    holm = list(given = p_values, adjusted = p.adjust(p_values, "holm"))
  ),
  file.path(here, "paired.json"), auto_unbox = TRUE, digits = 13, pretty = TRUE, na = "null"
)
