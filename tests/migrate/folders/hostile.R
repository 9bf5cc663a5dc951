# Recorded in hostile.jsonl. Its names look like code, and it fails half way.
library(sae)
set.seed(4)
levels <- c('"""\nopen("planted", "w")#', "<script>alert(1)</script>", "../\\N{é}")
pd <- data.frame(x = round(runif(15), 2), v = 0.3, g = factor(rep(levels, 5), levels = levels))
pd$y <- round(1 + 2 * pd$x + rnorm(15), 2)
`../con` <- transform(pd, y = y + 1)
DATA <- transform(pd, y = y + 2)

`import os; os` <- eblupFH(y ~ x + g, v, data = pd)
lambda <- eblupFH(y ~ x, v, data = `../con`)
Path <- eblupFH(y ~ x, v, data = DATA)
work <- eblupFH(y ~ x, v, data = pd, method = "no\nopen('planted', 'w')")
