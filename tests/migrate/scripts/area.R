# Area-level models of the three packages, on simulated data.
set.seed(1)
areas <- data.frame(area = 1:16, x = round(runif(16), 2), z = round(rnorm(16), 2), v = 0.3, secret = "s")
areas$y <- round(1 + 2 * areas$x + rnorm(16), 2)

fit <- sae::mseFH(y ~ x, v, data = areas)
attach(areas)
attached <- sae::eblupFH(y ~ x, v, method = "ML")
detach(areas)

library(saeRobust)
robust <- rfh(y ~ x, areas, "v")
errors <- mse(robust)
predicted <- predict(robust)
tighter <- update(robust, k = 1)

full <- emdi::fh(y ~ x + z, "v", areas, "area", method = "ml", MSE = TRUE)
chosen <- emdi::step(full)
head(emdi::estimators(full, MSE = TRUE))
