# References that need only base R.

design_matrix <- function(formula, data) {
  # Text is ordered as in an English locale, whatever this machine's is.
  previous <- Sys.getlocale("LC_COLLATE")
  Sys.setlocale("LC_COLLATE", "C.UTF-8")
  icuSetCollate(locale = "en_US")
  on.exit(Sys.setlocale("LC_COLLATE", previous))
  frame <- model.frame(formula, data)
  x <- model.matrix(attr(frame, "terms"), frame)
  list(names = colnames(x), x = unname(x[, , drop = FALSE]), y = as.vector(model.response(frame)))
}

stream_draws <- function(seed, count, sizes) {
  set.seed(seed)
  list(
    runif = runif(count),
    rnorm = rnorm(count, 0, (seq_len(count) - 1) %% 3),
    sample = unlist(lapply(sizes, sample.int, size = count, replace = TRUE)),
    after = rnorm(2)
  )
}

package_data <- function(name, package, member = name) {
  scope <- new.env()
  data(list = name, package = package, envir = scope)
  as.data.frame(scope[[member]])
}
