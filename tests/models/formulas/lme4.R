# Writes lme4.tsv again from its first column: Rscript lme4.R
# For each formula: the fixed columns, and each block of correlated effects with its groups.
library(lme4)
i <- 0:5039
data <- data.frame(
  y = i %% 2, x = sin(i), z = cos(3 * i), f = c("u", "v", "w")[1 + i %/% 11 %% 3],
  a = i %% 8, b = i %% 9, c = i %/% 72 %% 10, d = i %% 24
)
describe <- function(terms) {
  control <- glmerControl(check.nobs.vs.nRE = "ignore")
  found <- glFormula(as.formula(paste("y ~", terms)), data, poisson, control = control)
  groups <- found$reTrms$flist[attr(found$reTrms$flist, "assign")]
  blocks <- mapply(
    function(effects, name, group) paste(name, nlevels(group), paste(effects, collapse = ",")),
    found$reTrms$cnms, names(groups), groups
  )
  c(paste(colnames(found$X), collapse = ","), paste(blocks, collapse = ";"))
}
data[c("a", "b", "c", "d")] <- lapply(data[c("a", "b", "c", "d")], factor)
terms <- read.delim("lme4.tsv", quote = "")$terms
answers <- t(sapply(terms, describe))
table <- data.frame(terms, fixed = answers[, 1], random = answers[, 2])
write.table(table, "lme4.tsv", sep = "\t", quote = FALSE, row.names = FALSE)
