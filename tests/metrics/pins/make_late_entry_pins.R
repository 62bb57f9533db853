# Remakes late_entry.csv: R's figures for loans.csv with late entry, a gap and sampling weights.
#   Rscript tests/metrics/pins/make_late_entry_pins.R
# Needs the R package survival.
suppressMessages(library(survival))
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
horizon <- 18
months <- seq_len(horizon)

# test_r_pins.py gives the loans the same entries, gaps and weights.
loans <- within(read.csv(file.path(here, "loans.csv")), {
  id <- seq_along(duration)
  entry <- pmax(id %% 11 - 4, 0)
  gap_from <- ifelse(id %% 3 == 0, 8 + id %% 4, Inf)
  weight <- ifelse(event == 1, 1, 2.5) + id %% 5 / 4
  status <- ifelse(event == 0 & duration >= term, 3, event)
})
before_gap <- within(loans, {
  status[duration >= gap_from] <- 0
  duration <- pmin(duration, gap_from - 1)
})
after_gap <- within(loans, entry <- gap_from + 2)
spells <- subset(rbind(before_gap, after_gap), entry < duration)

figures <- function(code, effects, rows) {
  # survfit does not follow one id across a gap, so spells are ids and loans are clusters.
  rows$spell <- seq_len(nrow(rows))
  fit <- survfit(Surv(entry, duration, factor(status, 0:3)) ~ 1, rows, weights = weight,
                 id = spell, influence = TRUE)
  column <- match(as.character(code), fit$states)
  at <- findInterval(months, fit$time)
  by_loan <- rowsum(fit$influence.pstate[, at + 1, column] * rows$weight, rows$id)
  ranked <- concordance(Surv(entry, duration, status == code & duration <= horizon) ~ x, rows,
                        weights = weight, cluster = id, reverse = TRUE)
  alone <- survfit(Surv(entry, duration, event == code & status > 0) ~ 1, rows, weights = weight)
  data.frame(
    effects, cause = c("default", "prepayment")[code], month = months,
    incidence = fit$pstate[at, column],
    incidence_se = unname(sqrt(colSums(by_loan^2))),
    kaplan_meier_without_term = summary(alone, times = months)$surv,
    c_index = unname(ranked$concordance), c_index_se = sqrt(c(ranked$var))
  )
}
both_causes <- function(...) rbind(figures(1, ...), figures(2, ...))
entered <- subset(loans, entry < duration)

pins <- rbind(
  both_causes("entry", within(entered, weight <- 1)),
  both_causes("weight", within(loans, entry <- 0)),
  both_causes("entry_weight", entered),
  both_causes("entry_weight_gap", spells)
)
write.csv(pins, file.path(here, "late_entry.csv"), row.names = FALSE, quote = FALSE)
