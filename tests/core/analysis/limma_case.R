# Writes limma_case.csv: simulated log2 intensities, and what limma makes of them.
# Run it in this folder with Rscript. Debian has limma as r-bioc-limma.
library(limma)
set.seed(1)
y <- round(matrix(rnorm(40 * 8), 40) * sqrt(0.4 / rchisq(40, 5)) + runif(40, 4, 12), 3)
y[1:6, 5:8] <- y[1:6, 5:8] + 1
group <- rep(0:1, each = 4)
age <- c(3, 9, 5, 7, 8, 2, 6, 4)
designs <- list(
  plain = model.matrix(~group),
  age = model.matrix(~ group + age),
  paired = model.matrix(~ group + factor(rep(1:4, 2)))
)
table <- data.frame(y = y)
for (name in names(designs)) {
  found <- topTable(eBayes(lmFit(y, designs[[name]])), 2, Inf, sort.by = "none", confint = TRUE)
  table[paste(name, c("change", "low", "p"))] <- signif(found[c("logFC", "CI.L", "P.Value")], 8)
}
write.csv(table, "limma_case.csv", row.names = FALSE, quote = FALSE)
