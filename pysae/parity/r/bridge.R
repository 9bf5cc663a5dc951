# The R side of the bridge. It is loaded into an environment of its own, and everything that a
# user supplied arrives as an R value: no text is pasted into code.

# Parse a formula without evaluating it. It may call only the `allowed` functions, and its
# environment holds nothing else.
safe_formula <- function(text, allowed) {
  tree <- str2lang(text)
  pending <- list(tree)
  while (length(pending)) {
    node <- pending[[1]]
    pending <- pending[-1]
    if (is.call(node)) {
      if (!is.name(node[[1]]) || !as.character(node[[1]]) %in% allowed) {
        stop("the formula calls ", deparse(node[[1]])[1], ", which is not allowed")
      }
      pending <- c(as.list(node)[-1], pending)
    }
  }
  homes <- list2env(list(ns = splines::ns, bs = splines::bs), parent = asNamespace("stats"))
  scope <- mget(c(allowed, "list", "T", "F", "pi"), homes, inherits = TRUE)
  eval(tree, list2env(scope, parent = emptyenv()))
}

frame <- function(columns) {
  rows <- max(0L, vapply(columns, NROW, 0L))
  structure(columns, class = "data.frame", row.names = c(NA, -rows))
}

# Call `fun` with each argument as a bare symbol. sae looks some arguments up as columns of its
# data by their symbol, so those named in `columns` are added to the data under it.
prepare <- function(fun, arguments, columns = character()) {
  symbols <- paste0("..pysae.", names(arguments))
  names(symbols) <- names(arguments)
  if (!is.null(arguments$data) && length(columns)) {
    if (inherits(arguments$formula, "formula")) {
      arguments$formula <- formula(terms(arguments$formula, data = arguments$data))
    }
    for (name in columns) arguments$data[[symbols[[name]]]] <- arguments[[name]]
  }
  scope <- list2env(setNames(arguments, symbols), parent = globalenv())
  call <- as.call(c(fun, lapply(symbols, as.name)))
  function() eval(call, scope)
}

# Run a prepared call quietly, and return its value or its error with the time it took.
attempt <- function(prepared, seed = NULL) {
  if (!is.null(seed)) {
    set.seed(seed, kind = "Mersenne-Twister", normal.kind = "Inversion", sample.kind = "Rejection")
  }
  sink(nullfile())
  on.exit(sink())
  start <- Sys.time()
  outcome <- tryCatch(
    list(value = suppressMessages(suppressWarnings(prepared()))),
    error = function(condition) list(error = conditionMessage(condition))
  )
  outcome$seconds <- as.numeric(Sys.time() - start, units = "secs")
  outcome$value <- plain(outcome$value)
  outcome
}

# Reduce a value to lists, frames and atomic vectors.
plain <- function(x) {
  if (is.factor(x)) return(as.character(x))
  if (isS4(x)) return(if (is(x, "Matrix")) unname(as.matrix(x)) else NULL)
  if (is.data.frame(x)) {
    labels <- attr(x, "row.names")
    return(structure(lapply(x, plain), rows = if (is.character(labels)) labels))
  }
  if (is.list(x)) return(lapply(unclass(x), plain))
  if (is.atomic(x)) x else NULL
}

# Note the state of the session, and return a function that puts it back.
session_restorer <- function() {
  global <- globalenv()
  variables <- ls(global, all.names = TRUE)
  seed <- global$.Random.seed
  generator <- RNGkind()
  settings <- options()
  attached <- search()
  loaded <- loadedNamespaces()
  folder <- getwd()
  function() {
    for (name in setdiff(search(), attached)) detach(name, character.only = TRUE)
    # A package stays loaded once it is detached, and may fail without the options that it gave
    # itself on loading: lme4 then cannot print a summary.
    if (all(loadedNamespaces() %in% loaded)) {
      settings[setdiff(names(options()), names(settings))] <- list(NULL)
    }
    options(settings[!mapply(identical, settings, options()[names(settings)])])
    # R warns whenever its old "Rounding" sampler is chosen.
    suppressWarnings(RNGkind(generator[1], generator[2], generator[3]))
    rm(list = setdiff(ls(global, all.names = TRUE), variables), envir = global)
    if (!is.null(seed)) assign(".Random.seed", seed, envir = global)
    setwd(folder)
    invisible()
  }
}

missing_packages <- function(packages) {
  packages[!vapply(packages, function(p) nzchar(system.file(package = p)), NA)]
}

versions <- function(packages) {
  found <- vapply(packages, function(p) packageDescription(p, fields = "Version"), "")
  c(R = paste(R.version$major, R.version$minor, sep = "."), found)
}

exported <- function(package, name) {
  # The packages find each other's functions through the search path.
  suppressPackageStartupMessages(library(package, character.only = TRUE))
  getExportedValue(package, name)
}
