# Recorded in analysis.jsonl with pysae_record("analysis.R", "analysis.jsonl").
library(sae)
set.seed(3)
areas <- data.frame(x = round(runif(15), 2), v = 0.3, secret = paste("person", 1:15))
areas$size <- factor(rep(c("small", "medium", "large"), 5), levels = c("small", "medium", "large"))
areas$y <- round(1 + 2 * areas$x + rnorm(15), 2)
W <- (abs(outer(1:15, 1:15, "-")) == 1) * 1
W <- W / rowSums(W)

fit <- mseFH(y ~ x + size, v, data = areas)
spatial <- eblupSFH(y ~ x, v, W, data = areas)
