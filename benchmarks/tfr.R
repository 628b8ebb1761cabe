# TFR and its design-based error in R: person-years by survival, then survey::svyglm.
# Usage: Rscript tfr.R FILE women|psus, for person-years by woman, or summed by PSU first.
# Prints the best time in seconds, the memory added in MB, the TFR and its standard error.
suppressPackageStartupMessages({
  library(survival)
  library(survey)
})
arguments <- commandArgs(TRUE)
women <- read.csv(arguments[1])
edges <- seq(15, 50, 5) * 12

tfr <- function(w, by_psu) {
  spells <- with(w, data.frame(woman = seq_along(v008), psu = v021, stratum = v022,
                               weight = v005 / 1e6, start = v008 - 36 - v011, end = v008 - v011,
                               event = 0))
  rows <- survSplit(Surv(start, end, event) ~ ., spells, cut = edges, episode = "band")
  rows <- rows[rows$band %in% 2:8, ]
  rows$years <- (rows$end - rows$start) / 12
  dates <- as.matrix(w[grep("^b3_", names(w))])
  born <- which(dates < w$v008 & dates >= w$v008 - 36, arr.ind = TRUE)
  band <- findInterval(dates[born] - w$v011[born[, 1]], edges) + 1
  rows$births <- tabulate(match(born[, 1] * 10 + band, rows$woman * 10 + rows$band), nrow(rows))
  if (by_psu) {
    cell <- rows$psu * 10 + rows$band
    sums <- rowsum(rows[c("births", "years")] * rows$weight, cell, reorder = FALSE)
    rows <- cbind(rows[!duplicated(cell), c("psu", "stratum", "band")], sums, weight = 1)
  }
  design <- svydesign(~psu, strata = ~stratum, weights = ~weight, data = rows)
  fit <- svyglm(births ~ 0 + factor(band) + offset(log(years)), design, family = quasipoisson())
  slope <- 5 * exp(coef(fit))
  c(sum(slope), sqrt(slope %*% vcov(fit) %*% slope))
}

before <- sum(gc(reset = TRUE)[, 2])
times <- replicate(3, system.time(result <<- tfr(women, arguments[2] == "psus"))[["elapsed"]])
cat(format(c(min(times), sum(gc()[, 6]) - before, result), digits = 12), "\n")
