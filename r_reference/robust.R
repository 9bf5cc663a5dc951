# saeRobust's functions beyond a fit and its pseudo-linear MSE.

robust_bootstrap <- function(B, ...) {
  fit <- robust_fit(...)
  if (length(fit$variance) > 1) {
    # Correlated effects come from the same normals as pysae's: R's own way depends on LAPACK.
    original <- MASS::mvrnorm
    effects <- as.matrix(saeRobust::variance(fit)$Vu())
    root <- t(chol(effects))
    if (!is.null(fit$W)) {
      areas <- seq_len(nrow(fit$W))
      variance <- fit$variance[[if (is.null(fit$nTime)) 2 else 3]]
      root[areas, areas] <- sqrt(variance) * solve(diag(length(areas)) - fit$variance[[1]] * fit$W)
    }
    calls <- 0
    assignInNamespace("mvrnorm", ns = "MASS", function(n, mu, Sigma) {
      calls <<- calls + 1
      if (calls %% 2) as.vector(root %*% rnorm(length(mu))) else original(n, mu, Sigma)
    })
    on.exit(assignInNamespace("mvrnorm", original, "MASS"))
  }
  list(
    mse = saeRobust::mse(fit, "boot", c("reblup", "reblupbc"), B),
    next_sample = saeRobust::bootstrap(fit)[c("y", "trueY", "coefficients", "variance")]
  )
}

robust_matrices <- function(...) {
  # One iteration leaves the equations far from zero, so that their values can be compared.
  fit <- robust_fit(..., maxIter = 1, maxIterParam = 2, maxIterRe = 1)
  matV <- saeRobust::variance(fit)
  called <- function(x) if (is.function(x)) x() else lapply(x, called)
  matrices <- called(unclass(matV))
  if (length(matrices$deriv) == 1) names(matrices$deriv) <- "sigma2"
  psi <- function(u) saeRobust::psiOne(u, fit$k)
  W <- saeRobust::matW(fit$y, fit$x, fit$coefficients, fit$re, matV, psi)
  class(fit) <- class(fit)[-1]
  list(
    variance = matrices,
    weights = weights(fit, c = 0.5)[c("W", "Wbc", "A", "B")],
    score = saeRobust::score(fit),
    predict = predict(fit, c("linear", "reblup", "reblupbc"), c = 0.5),
    update = update(fit, y = rev(fit$y), maxIter = 3)[c("coefficients", "variance", "re")],
    matA = saeRobust::matA(fit$y, fit$x, fit$coefficients, matV, psi),
    matB = saeRobust::matB(fit$y, fit$x, fit$coefficients, fit$re, matV, psi),
    matW = W,
    matWbc = saeRobust::matWbc(fit$y, fit$reblup, W, fit$samplingVar),
    matU = called(unclass(saeRobust::matU(matV$V()))[c("U", "sqrt", "sqrtInv")]),
    matTrace = saeRobust::matTrace(matV$V())
  )
}

robust_tools <- function(a, b) {
  suppressPackageStartupMessages(library(saeRobust))
  root <- fixedPoint(addHistory(addAverageDamp(function(x) c(2, 300) / x)), c(1, 1), convCritRelative(1e-4))
  capped <- addCounter(addConstraintMax(addConstraintMin(function(x) 3 * x, -5), 50))
  capped <- fixedPoint(capped, c(-1, 1), addMaxIter(convCritAbsolute(), 3))
  equation <- list(f = function(x) x^2 - c(2, 3), f1 = function(x) diag(2 * x))
  x <- testMatX(Matrix::Matrix(a), Matrix::Matrix(b))
  list(
    history = attr(root, "history"), capped = as.vector(capped), count = attr(capped, "count"),
    newton = newtonRaphson(equation, c(1, 1), convCritAbsolute(0.01)),
    psiOne = psiOne(a, 2), slope = psiOne(a, 2, TRUE), getK = getK(c(0.1, 1.345, 3)),
    matTZ = matTZ(2, 3), matTZ1 = matTZ1(), testRook = testRook(4), testMatX = x,
    testResponse0 = testResponse0(x), testResponse = testResponse(testResponse0(x))
  )
}

robust_mse <- function(type, B = 100, ...) saeRobust::mse(robust_fit(...), type, B = B)

exported_names <- function(package) {
  # A method that a package registers for another package's generic counts under that name.
  methods <- getNamespaceInfo(asNamespace(package), "S3methods")[, 1]
  names <- unique(c(getNamespaceExports(package), setdiff(methods, "print")))
  list(names = sort(grep("^[.]", names, value = TRUE, invert = TRUE), method = "radix"))
}
