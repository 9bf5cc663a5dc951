# Unit-level models with bootstraps, on simulated data.
set.seed(2)
census <- data.frame(area = rep(1:6, each = 25), x = round(runif(150), 2), secret = "s")
census$income <- round(exp(2 + census$x + rnorm(6, 0, 0.4)[census$area] + rnorm(150, 0, 0.3)), 2)
sample <- census[seq(1, 150, by = 3), ]
means <- aggregate(x ~ area, census, mean)
sizes <- data.frame(area = 1:6, size = 25)

bhf <- sae::pbmseBHF(income ~ x, area, meanxpop = means, popnsize = sizes, B = 3, data = sample)
line <- 10
poor <- function(y) mean(y < line)
eb <- sae::ebBHF(income ~ x, area, Xnonsample = census[-seq(1, 150, by = 3), c("area", "x")],
                 MC = 3, data = sample, indicator = poor)
best <- emdi::ebp(income ~ x, census, "area", sample, "area", L = 3, threshold = line,
                  transformation = "log", MSE = TRUE, B = 2)
