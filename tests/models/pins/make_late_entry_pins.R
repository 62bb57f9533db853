# Remakes late_entry_pins.csv, R's figures for regression_loans.csv with late entry and weights:
#   Rscript tests/models/pins/make_late_entry_pins.R
# Needs the R package survival.
library(survival)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
horizon <- 18
book <- read.csv(file.path(here, "regression_loans.csv"))
book$id <- seq_len(nrow(book)) - 1
terms <- c("x", "flag", "skewed", "noise")
model <- function(left) reformulate(terms, left)
exact <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 50)

cox <- function(loans, code, weighted) {
  # A loan cannot prepay in the month of its default or of its term.
  last <- with(loans, duration - (code == 2 & (event == 1 | duration == term)))
  loans$stop <- pmin(last, horizon)
  loans$happened <- loans$event == code & last <= horizon
  coxph(model("Surv(entry, stop, happened)"), loans[loans$entry < loans$stop, ], weights = weight,
        id = id, robust = weighted, control = exact)
}

fine_gray <- function(loans, code, weighted) {
  # finegray leaves case weights out of its curves, so each loan is repeated, in one cluster.
  loans <- loans[rep(seq_len(nrow(loans)), loans$weight), ]
  loans$copy <- seq_len(nrow(loans))
  way_out <- with(loans, ifelse(event == 0 & duration >= term, 3, event))
  loans$status <- factor(ifelse(loans$duration > horizon, 0, way_out), 0:3)
  loans$stop <- pmin(loans$duration, horizon + 1)
  long <- finegray(Surv(entry, stop, status) ~ ., loans[c("entry", "stop", "status", "id", terms)],
                   id = loans$copy, etype = code)
  coxph(model("Surv(fgstart, fgstop, fgstatus)"), long, weights = fgwt, cluster = id,
        ties = "breslow", control = exact)
}

pins <- NULL
for (case in c("entry", "weight", "both")) {
  loans <- book
  loans$entry <- if (case == "weight") 0 else pmax(loans$id %% 13 - 4, 0)
  loans$weight <- if (case == "entry") 1 else 1 + loans$id %% 2 + 3 * (loans$event != 1)
  loans <- loans[loans$entry < loans$duration, ]
  # Without late entry Fine-Gray follows crr, which orders a month's ties in another way.
  for (name in c("cox", if (case != "weight") "fine_gray")) for (code in 1:2) {
    fit <- get(name)(loans, code, case != "entry")
    pins <- rbind(pins, data.frame(model = name, case, cause = c("default", "prepayment")[code],
                                   term = terms, coef = coef(fit), se = sqrt(diag(vcov(fit)))))
  }
}
write.csv(pins, file.path(here, "late_entry_pins.csv"), row.names = FALSE)
