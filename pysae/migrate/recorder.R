# Records a script's calls of sae, saeRobust, emdi and survey::svyby for `pysae migrate`.
# It is part of pysae (MIT licence) and needs only base R, 4.0 or later. In an R console:
#
#   source("recorder.R")
#   pysae_record("analysis.R", "analysis.jsonl")    # This RUNS the script.
#
# Or call pysae_record(output = "analysis.jsonl"), work as usual, and end with pysae_stop().
# Then, where Python is:  pysae migrate analysis.jsonl --out DIR
# The recording holds the data columns that the calls used, so it may be confidential.

local(envir = new.env(parent = baseenv()), {
  # A name of the form generic/class is an S3 method.
  WATCHED <- list(
    sae = c("direct", "pssynt", "ssd", "eblupFH", "mseFH", "eblupSFH", "mseSFH", "pbmseSFH",
            "npbmseSFH", "eblupSTFH", "pbmseSTFH", "eblupBHF", "pbmseBHF", "ebBHF", "pbmseebBHF",
            "bxcx"),
    saeRobust = c("rfh", "mse/fitrfh", "predict/fitrfh", "update", "bootstrap", "fitrfh",
                  "fitrsfh", "fitrtfh", "fitrstfh"),
    emdi = c("direct", "ebp", "fh", "step/fh", "benchmark", "estimators/emdi", "predict/emdi",
             "compare/fh", "compare_pred/emdi", "spatialcor.tests", "data_transformation"),
    survey = "svyby"
  )
  DATA <- c("data", "smp_data", "pop_data", "combined_data")  # Their columns are used by name.
  UNQUOTED <- c("y", "dom", "sweight", "ps", "vardir")  # sae looks these up in `data`, if it is given.
  OPTIONS <- c("contrasts", "survey.lonely.psu", "survey.adjust.domain.lonely",
               "survey.ultimate.cluster")
  state <- new.env()

  # ---- JSON ----

  quoted <- function(x) {
    text <- as.character(x)
    native <- !(Encoding(text) == "unknown" & validUTF8(text))
    text[native] <- iconv(enc2utf8(text[native]), "UTF-8", "UTF-8", sub = "byte")
    Encoding(text) <- "UTF-8"
    text <- gsub("([\"\\\\])", "\\\\\\1", text)
    odd <- grepl("[\001-\037]", text)
    for (code in if (any(odd)) 1:31) {
      text[odd] <- gsub(intToUtf8(code), sprintf("\\u%04x", code), text[odd], fixed = TRUE)
    }
    ifelse(is.na(x), "null", paste0("\"", text, "\""))
  }

  atoms <- function(x) {
    if (is.character(x)) return(quoted(x))
    text <- if (is.logical(x)) tolower(x) else sprintf("%.17g", as.double(x))
    text[is.na(x)] <- "null"
    sub("Inf", "Infinity", text, fixed = TRUE)
  }

  one <- function(x) if (length(x)) atoms(x[[1]]) else "null"
  joined <- function(json) paste0("[", paste(json, collapse = ","), "]")
  many <- function(x) joined(if (length(x)) atoms(x))
  object <- function(...) {
    json <- c(...)
    paste0("{", if (length(json)) paste0(quoted(names(json)), ":", json, collapse = ","), "}")
  }
  node <- function(type, ...) object(type = one(type), ...)
  each <- function(x, encode, ...) vapply(x, encode, "", ...)

  emit <- function(...) {
    line <- object(...)
    connection <- file(state$output, "ab")
    on.exit(close(connection))
    writeLines(line, connection, useBytes = TRUE)
  }
  note <- function(...) emit(kind = one("note"), text = one(paste0(...)))

  # ---- Values ----

  code_of <- function(x) paste(trimws(deparse(x, width.cutoff = 500L)), collapse = " ")

  # do.call() puts whole tables into a call, and their contents must not leak into its text.
  without_data <- function(x) {
    if (is.call(x)) {
      if (identical(x[[1]], quote(`function`))) return(x)
      return(as.call(lapply(as.list(x), without_data)))
    }
    if (is.language(x) || (is.atomic(x) && length(x) <= 10) || is.null(x)) x else quote(.value)
  }
  written <- function(x) code_of(without_data(x))

  unique_names <- function(x, prefix = "..") {
    given <- if (is.null(names(x))) character(length(x)) else names(x)
    missing <- is.na(given) | given == ""
    given[missing] <- paste0(prefix, which(missing))
    make.unique(given)
  }

  encode_vector <- function(x, ...) {
    if (is.factor(x)) {
      x <- factor(x, levels(x))  # A level NA becomes a missing value.
      return(node("factor", values = many(as.integer(x)), levels = many(levels(x)),
                  ordered = one(is.ordered(x)), ...))
    }
    if (inherits(x, c("Date", "POSIXt", "integer64")) || is.list(x) || is.complex(x) || is.raw(x)) {
      x <- as.character(x)
    }
    attributes(x) <- NULL
    node(typeof(x), values = many(x), ...)
  }

  encode_frame <- function(columns, length, rows = NULL) {
    flat <- list()
    names(columns) <- unique_names(columns, "V")
    for (name in names(columns)) {
      column <- columns[[name]]
      if (NCOL(column) > 1 || is.data.frame(column)) {
        labels <- if (is.null(colnames(column))) seq_len(ncol(column)) else colnames(column)
        flat[paste0(name, ".", labels)] <- as.list(as.data.frame(column))
      } else {
        flat[[name]] <- column
      }
    }
    node("frame", names = many(names(flat)), values = joined(each(flat, encode_vector)),
         length = one(length), rows = many(rows))
  }

  encode <- function(x) {
    if (is.null(x)) return("null")
    if (inherits(x, "formula")) return(encode_formula(x, all.vars(x), look_up = FALSE))
    if (is.language(x)) return(encode(written(x)))
    if (is.function(x)) return(encode_function(x))
    if (inherits(x, "error")) return(opaque(conditionMessage(x)))
    if (inherits(x, "lme")) {
      return(encode(list(coefficients = x$coefficients, sigma = x$sigma, logLik = x$logLik,
                         variance = as.numeric(nlme::getVarCov(x)))))
    }
    if (isS4(x)) return(encode_s4(x))
    if (is.data.frame(x)) {
      rows <- attr(x, "row.names")
      return(encode_frame(as.list(x), nrow(x), if (is.character(rows)) rows))
    }
    if (is.list(x)) {
      x <- unclass(x)
      return(node("list", names = many(if (!is.null(names(x))) unique_names(x)),
                  values = joined(each(x, encode))))
    }
    if (!is.atomic(x)) return(opaque(class(x)[1]))
    if (length(dim(x)) > 1) {
      labels <- if (is.matrix(x)) dimnames(x)
      return(encode_vector(x, dim = many(dim(x)), rows = many(labels[[1]]),
                           columns = many(labels[[2]])))
    }
    encode_vector(x, names = if (length(names(x))) many(names(x)))
  }

  opaque <- function(description) node("opaque", description = one(description))

  encode_s4 <- function(x) {
    if (methods::is(x, "Matrix")) return(encode(methods::as(x, "matrix")))
    if (methods::is(x, "merMod")) return(opaque(class(x)[1]))
    slots <- attributes(x)
    slots$class <- class(x)[1]
    encode(slots)
  }

  # The variables of an expression, among which `a$b` and `a[, 1]` count as one each.
  variables_of <- function(x) {
    if (is.name(x)) return(if (nzchar(x)) list(x))
    if (!is.call(x)) return(NULL)
    if (code_of(x[[1]]) %in% c("$", "[", "[[")) return(list(x))
    unique(do.call(c, lapply(as.list(x)[-1], variables_of)))
  }

  encode_formula <- function(x, columns, look_up = TRUE) {
    values <- list()
    for (variable in if (look_up) variables_of(unclass(x))) {
      name <- if (is.name(variable)) as.character(variable) else code_of(variable)
      if (name %in% c(columns, ".")) next
      values[[name]] <- tryCatch(eval(variable, environment(x)), error = function(e) NULL)
    }
    node("formula", text = one(code_of(x)), variables = object(each(values, encode)))
  }

  # The value of a name in the script's own environments, short of those of packages.
  script_value <- function(name, where) {
    while (!identical(where, emptyenv()) && !isNamespace(where)) {
      in_package <- grepl("^(package:|base$)", environmentName(where))
      if (!in_package && exists(name, where, inherits = FALSE)) {
        return(tryCatch(get(name, where), error = function(e) NULL))
      }
      where <- parent.env(where)
    }
  }

  encode_function <- function(f, depth = 1) {
    home <- if (is.primitive(f)) .BaseNamespaceEnv else environment(f)
    if (isNamespace(home)) {
      exported <- sort(getNamespaceExports(home))
      name <- Find(function(name) identical(get0(name, home), f), exported)
      name <- paste0(getNamespaceName(home), "::", if (is.null(name)) "?" else name)
      return(node("function", source = one(name), constants = object(), name = one(name)))
    }
    constants <- character()
    used <- c(all.names(body(f)), unlist(lapply(formals(f), all.names)))
    for (name in if (depth < 5) setdiff(used, c(names(formals(f)), "..."))) {
      value <- script_value(name, home)
      if (is.null(value)) next
      constants[name] <- if (is.function(value)) encode_function(value, depth + 1)
        else if (is.data.frame(value) || length(value) > 1000) opaque(class(value)[1])
        else encode(value)
    }
    source <- deparse(f, width.cutoff = 500L, control = c("keepNA", "digits17"))
    node("function", source = one(paste(source, collapse = "\n")), constants = object(constants),
         name = "null")
  }

  # A result without the copies of the data, and the closures, that the packages keep in it.
  plain_result <- function(x) {
    if (!is.list(x) || is.data.frame(x) || inherits(x, "lme")) return(x)
    x <- unclass(x)
    if (is.list(x[["framework"]])) {
      x$framework <- Filter(function(part) is.atomic(part) && length(part) == 1, x$framework)
    }
    lapply(Filter(function(part) !is.function(part) && !is.environment(part), x), plain_result)
  }

  # ---- Tables ----

  # A table is known by the columns stored so far, so one that gains a column is still the same.
  table_id <- function(columns, length) {
    same <- function(table) {
      table$length == length && length(table$columns) &&
        identical(table$columns, columns[names(table$columns)])
    }
    Position(same, state$tables, right = TRUE, nomatch = length(state$tables) + 1)
  }

  encode_table <- function(data, name, used = ".") {
    columns <- as.list(data)
    names(columns) <- unique_names(columns, "V")
    keep <- names(columns)[names(columns) %in% used | "." %in% used]
    id <- table_id(columns, nrow(data))
    stored <- if (id <= length(state$tables)) state$tables[[id]]$columns
    new <- columns[setdiff(keep, names(stored))]
    if (length(new) || is.null(stored)) {
      emit(kind = one("table"), id = one(id), name = one(if (name == ".") "data" else name),
           columns = encode_frame(new, nrow(data)))
      if (inherits(data, "data.table")) new <- unserialize(serialize(new, NULL))  # `:=` alters it.
      state$tables[[id]] <- list(length = nrow(data), columns = c(stored, new))
    }
    others <- Filter(is.atomic, columns[setdiff(names(columns), keep)])
    incomplete <- if (length(others)) which(!do.call(stats::complete.cases, unname(others))) - 1
    node("table", id = one(id), columns = many(flat_names(columns[keep])),
         incomplete = many(incomplete))
  }

  flat_names <- function(columns) {
    unlist(Map(function(name, column) {
      if (NCOL(column) == 1 && !is.data.frame(column)) return(name)
      paste0(name, ".", if (is.null(colnames(column))) seq_len(ncol(column)) else colnames(column))
    }, names(columns), columns))
  }

  names_in <- function(x) {
    if (is.language(x)) all.vars(x)
    else if (is.character(x)) x
    else if (is.list(x) && !is.object(x)) unlist(lapply(x, names_in))
  }

  design_parts <- function(design) {
    if (inherits(design, "svyrep.design")) {
      return(list(weights = unname(unlist(stats::weights(design, "sampling"))),
                  repweights = unname(as.matrix(stats::weights(design, "analysis"))),
                  type = design$type, scale = design$scale, rscales = design$rscales,
                  mse = isTRUE(design$mse)))
    }
    list(ids = design$cluster, strata = design$strata, has_strata = design$has.strata,
         weights = 1 / as.vector(design$prob), popsize = unname(design$fpc$popsize),
         sampsize = unname(design$fpc$sampsize), calibrated = !is.null(design$postStrata),
         pps = !is.null(design$pps) && !isFALSE(design$pps))
  }

  encode_design <- function(design, used) {
    made <- design$call
    maker <- get0(sub("^survey::|[.]default$", "", code_of(made[[1]])), asNamespace("survey"))
    made <- tryCatch(match.call(maker, made), error = function(e) made)
    arguments <- as.list(made)[-1]
    names(arguments) <- unique_names(arguments)
    name <- if (is.null(arguments[["data"]])) "data" else written(arguments[["data"]])
    used <- c(used, setdiff(all.vars(made), "."))
    node("design", classes = many(class(design)), text = one(written(made)),
         written = object(each(each(arguments, written), one)),
         data = encode_table(design$variables, name, used),
         parts = object(each(design_parts(design), encode)))
  }

  earlier_id <- function(value, text) {
    if (!is.list(value)) return(NULL)
    same <- which(vapply(state$calls, function(call) identical(call$result, value), NA))
    named <- Filter(function(id) identical(state$calls[[id]]$target, text), same)
    if (length(same)) max(if (length(named)) named else same)
  }

  encode_arguments <- function(values, texts) {
    used <- unlist(lapply(values, names_in))
    tables <- Filter(is.data.frame, values[names(values) %in% DATA])
    designs <- Filter(function(x) inherits(x, c("survey.design", "svyrep.design")), values)
    earlier <- Map(earlier_id, values, texts)
    for (id in unlist(earlier)) {
      # step() and update() can bring in further columns of the earlier call's data.
      inherited <- state$calls[[id]]$tables
      for (table in inherited) encode_table(table, "data", setdiff(used, "."))
      if (!length(tables)) tables <- inherited
    }
    columns <- unlist(c(lapply(tables, names), lapply(designs, function(x) names(x$variables))))
    json <- Map(function(name, value) {
      if (!is.null(earlier[[name]])) node("earlier", id = one(earlier[[name]]))
      else if (name %in% names(designs)) encode_design(value, used)
      else if (name %in% DATA && is.data.frame(value)) encode_table(value, texts[[name]], used)
      else if (is.data.frame(value)) encode_table(value, texts[[name]])
      else if (inherits(value, "formula")) encode_formula(value, columns)
      else encode(plain_argument(value))
    }, names(values), values)
    list(json = object(unlist(json)), tables = tables)
  }

  plain_argument <- function(x) if (inherits(x, c("emdi", "fitrfh"))) plain_result(x) else x

  # ---- Places ----

  # Rscript and knitr parse a piece at a time, and count lines from the start of the piece.
  piece_offset <- function(source) {
    piece <- trimws(unlist(strsplit(paste(source$lines, collapse = "\n"), "\n", fixed = TRUE)))
    fits <- function(offset) {
      lines <- state$lines[offset + seq_along(piece)]
      isTRUE(all(endsWith(lines, piece) | startsWith(lines, piece)))
    }
    offsets <- Filter(fits, seq_along(state$lines) - 1)
    now <- top_statement()$line
    if (length(now) && any(offsets < now)) max(offsets[offsets < now]) else offsets[1]
  }

  # knitr gives no word of its progress, so look for the statement that it is evaluating.
  follow_document <- function() {
    evaluating <- Filter(function(i) identical(sys.function(i), eval), seq_len(sys.nframe()))
    running <- lapply(sys.frames()[evaluating], function(frame) {
      if (is.expression(frame$expr) && length(frame$expr)) frame$expr[[1]] else frame$expr
    })
    found <- which(each(state$statements, written) %in% each(running, written))
    state$finished <- c(found[found > state$finished], found, Inf)[1] - 1
  }

  top_statement <- function() {
    if (isTRUE(state$knitting)) follow_document()
    number <- state$finished + 1
    if (number > length(state$statements)) return(NULL)
    list(file = state$script, line = attr(state$statements, "srcref")[[number]][1],
         code = state$statements[[number]])
  }

  statement_at <- function(reference) {
    source <- attr(reference, "srcfile")
    code <- tryCatch(str2lang(paste(as.character(reference), collapse = "\n")),
                     error = function(e) NULL)
    if (!source$filename %in% c("", "<text>")) {
      return(list(file = source$filename, line = reference[1], code = code))
    }
    list(file = state$script, line = piece_offset(source) + reference[1], code = code)
  }

  # Whether the value of the expression `code` is that of `call`.
  yields <- function(code, call) {
    if (!is.call(code)) return(FALSE)
    head <- code_of(code[[1]])
    if (head == "do.call") {
      return(is.function(call[[1]]) || identical(code[[2]], as.character(call[[1]])))
    }
    if (head == "%>%") {
      last <- if (is.call(code[[3]])) code[[3]][[1]] else code[[3]]
      return(startsWith(code_of(call[[1]]), code_of(last)))
    }
    passing <- c("(", "return", "try", "tryCatch", "suppressWarnings", "suppressMessages", "with")
    if (head %in% passing) return(any(vapply(as.list(code)[-1], yields, NA, call)))
    identical(each(as.list(code)[-1], written), each(as.list(call)[-1], written))
  }

  target_in <- function(code, call) {
    if (!is.call(code)) return(NULL)
    if (code_of(code[[1]]) %in% c("<-", "=", "<<-") && yields(code[[3]], call)) {
      return(code_of(code[[2]]))
    }
    unlist(lapply(as.list(code)[-1], target_in, call))[1]
  }

  # The innermost statement of the script that is running, and what it assigns the call to.
  place_of <- function(number) {
    calls <- sys.calls()[seq_len(number)]
    place <- NULL
    call <- calls[[number]]
    for (i in rev(c(0, seq_len(number)))) {
      reference <- if (i) attr(calls[[i]], "srcref")
      if (i && (is.null(reference) || is_ours(reference))) next
      statement <- if (i) statement_at(reference) else top_statement()
      if (is.null(place)) place <- statement
      else if (identical(statement$code, inner)) next
      place$target <- target_in(statement$code, call)
      caller <- if (i) sys.parents()[i] else 0
      if (!is.null(place$target) || !yields(statement$code, call) || !caller) break
      call <- calls[[caller]]  # A wrapper hands the result on.
      inner <- statement$code
    }
    place
  }

  is_ours <- function(reference) {
    identical(attr(reference, "srcfile"), attr(attr(is_ours, "srcref"), "srcfile"))
  }

  # ---- Calls ----

  called_by_package <- function(number) {
    parents <- sys.parents()
    while (parents[number] > 0 && parents[number] < number) {
      number <- parents[number]
      home <- environment(sys.function(number))
      if (!is.null(home) && environmentName(topenv(home)) %in% names(WATCHED)) return(TRUE)
    }
    FALSE
  }

  random_state <- function() get0(".Random.seed", globalenv(), inherits = FALSE)

  # Run the recorder's own work, so that neither its failure nor its draws reach the script.
  aside <- function(work, name) {
    seed <- random_state()
    on.exit(if (!is.null(seed)) assign(".Random.seed", seed, globalenv()))
    tryCatch(suppressWarnings(work), error = function(e) {
      note("A call of ", name, " could not be recorded: ", conditionMessage(e))
      NULL
    })
  }

  # The arguments that were given. Each is evaluated once, and the function then uses that value.
  given_arguments <- function(package, frame, formal) {
    given <- Filter(function(name) !eval(call("missing", as.name(name)), frame),
                    setdiff(formal, "..."))
    code <- lapply(given, function(name) eval(call("substitute", as.name(name)), frame))
    getters <- lapply(given, as.name)
    if ("..." %in% formal) {
      dots <- as.list(eval(quote(substitute(list(...))), frame))[-1]
      given <- c(given, unique_names(dots))
      first <- grep("^[.][.][0-9]", given)[1]
      if (package == "survey" && !"FUN" %in% given && !is.na(first)) given[first] <- "FUN"
      code <- c(code, dots)
      getters <- c(getters, lapply(sprintf("..%d", seq_along(dots)), as.name))
    }
    names(code) <- names(getters) <- given
    unquoted <- if (package == "sae" && "data" %in% given) UNQUOTED
    drawing <- 0
    values <- lapply(given, function(name) {
      if (name %in% unquoted) return(written(code[[name]]))
      seed <- random_state()
      on.exit(drawing <<- drawing + !identical(seed, random_state()))
      tryCatch(eval(getters[[name]], frame), error = identity)
    })
    names(values) <- given
    list(values = values, texts = each(code, written), drawing = drawing)
  }

  # Returns whether this is an outer call, which `leave` must then close.
  enter <- function(package, name, frame) {
    if (is.null(state$output) || !is.null(state$open)) return(FALSE)
    number <- Position(function(other) identical(other, frame), sys.frames())
    if (called_by_package(number)) return(FALSE)
    if (name == "update" && !inherits(frame$object, "fitrfh")) return(FALSE)
    if (Sys.getpid() != state$process) {
      note("A call of ", name, " ran in a parallel worker and was not recorded. Use one core.")
      return(FALSE)
    }
    formal <- names(formals(sys.function(number)))
    given <- given_arguments(package, frame, formal)
    id <- aside(write_call(package, name, number, given), name)
    if (is.null(id)) return(FALSE)
    state$open <- list(id = id, name = name, started = proc.time()[["elapsed"]])
    TRUE
  }

  write_call <- function(package, name, number, given) {
    if (is.null(random_state())) set.seed(NULL)  # From the clock, as R's first draw would.
    seed <- random_state()
    place <- place_of(number)
    arguments <- encode_arguments(given$values, given$texts)
    call <- sys.call(number)
    call[[1]] <- as.name(name)
    notes <- if (given$drawing > 1) {
      "Several arguments drew random numbers, perhaps in another order than without the recorder."
    }
    id <- length(state$calls) + 1
    emit(kind = one("call"), id = one(id), package = one(package), `function` = one(name),
         text = one(written(call)), file = one(place$file), line = one(place$line),
         target = one(place$target), written = object(each(given$texts, one)),
         arguments = arguments$json, seed = many(signed(seed)),
         rng_kind = many(RNGkind()),
         options = object(each(Filter(length, sapply(OPTIONS, getOption, simplify = FALSE)), encode)),
         version = one(getNamespaceVersion(package)), notes = many(notes))
    state$calls[[id]] <- list(target = place$target, tables = arguments$tables)
    id
  }

  signed <- function(words) ifelse(is.na(words), -2^31, words)  # R shows this word as NA.

  hear <- function(condition) {
    message <- conditionMessage(condition)
    # An argument that failed when the recorder evaluated it is now evaluated again.
    if (message == gettext("restarting interrupted promise evaluation", domain = "R")) {
      tryInvokeRestart("muffleWarning")
    }
    if (inherits(condition, "error")) state$open$error <- message
    else state$open$warnings <- union(state$open$warnings, message)
  }

  leave <- function(result) {
    open <- state$open
    state$open <- NULL
    seconds <- proc.time()[["elapsed"]] - open$started
    error <- NULL
    if (identical(result, state)) {
      result <- NULL
      error <- c(open$error, "The call was interrupted.")
    }
    state$calls[[open$id]]$result <- result
    aside(emit(kind = one("return"), id = one(open$id), result = encode(plain_result(result)),
               classes = many(class(result)), warnings = many(open$warnings), error = one(error),
               seconds = one(round(seconds, 3))), open$name)
  }

  # ---- Listening ----

  # The function keeps its own frame, so substitute(), match.call(), parent.frame() and dispatch
  # work as before. withCallingHandlers() would add a frame; this is the primitive that it calls.
  listening <- function(f, package, name) {
    new <- f
    body(new, envir = environment(f)) <- bquote({
      if (.(enter)(.(package), .(name), environment())) {
        on.exit(.(leave)(returnValue(.(state))))
        .Internal(.addCondHands(c("warning", "error"), list(.(hear), .(hear)), environment(),
                                NULL, TRUE))
      }
      .(body(f))
    })
    if (!isS4(f)) return(new)
    attributes(new) <- attributes(f)
    asS4(new)
  }

  replace_function <- function(package, parts, f) {
    name <- paste(parts, collapse = ".")
    homes <- list(asNamespace(package), parent.env(asNamespace(package)))  # And its imports.
    attached <- paste0("package:", package)
    if (attached %in% search()) homes <- c(homes, as.environment(attached))
    for (home in Filter(function(home) exists(name, home, inherits = FALSE), homes)) {
      unlockBinding(name, home)
      assign(name, f, home)
      lockBinding(name, home)
    }
    if (length(parts) == 2) registerS3method(parts[1], parts[2], f, asNamespace(package))
  }

  watch <- function(package, ...) {
    if (is.null(state$output)) return()
    lapply(strsplit(WATCHED[[package]], "/"), function(parts) {
      f <- get0(paste(parts, collapse = "."), asNamespace(package))
      if (is.null(f)) return()
      replace_function(package, parts, listening(f, package, parts[1]))
      state$undo <- c(state$undo, function() replace_function(package, parts, f))
    })
  }

  start <- function(script, output) {
    if (!is.null(state$output)) stop("A recording is under way. End it with pysae_stop().")
    if (file.exists(output)) stop(output, " exists already. Choose another name.")
    if (!is.null(script) && !file.exists(script)) stop("There is no script ", script, ".")
    if (!file.create(output)) stop("Cannot write ", output, ". Choose another folder.")
    lines <- if (!is.null(script)) readLines(script, warn = FALSE)
    list2env(envir = state, list(
      output = normalizePath(output), script = if (!is.null(script)) basename(script),
      lines = trimws(iconv(lines, "", "", sub = "?")), process = Sys.getpid(), finished = 0,
      calls = list(), tables = list(), undo = list(), options = options(keep.source = TRUE)
    ))
    emit(pysae_recording = "1", script = one(state$script), r_version = one(format(getRversion())))
    for (package in names(WATCHED)) {
      setHook(packageEvent(package, "onLoad"), watch)
      if (isNamespaceLoaded(package)) watch(package)
    }
    reg.finalizer(state, function(state) pysae_stop(), onexit = TRUE)  # The script may quit().
  }

  pysae_stop <- function() {
    if (is.null(state$output)) return(invisible())
    emit(kind = one("end"), error = one(state$error))
    for (undo in state$undo) undo()
    for (event in lapply(names(WATCHED), packageEvent, "onLoad")) {
      setHook(event, Filter(function(hook) !identical(hook, watch), getHook(event)), "replace")
    }
    options(state$options)
    output <- state$output
    rm(list = ls(state), envir = state)
    invisible(output)
  }

  script_failed <- function(condition) {
    state$error <- c(conditionMessage(condition), "The script was interrupted.")
  }

  # Run a document's chunks. The knitted text and its figures are thrown away.
  pysae_knit <- function(script = state$path) {
    state$knitting <- TRUE
    state$statements <- statements_of(chunk_lines(script))
    chunks <- knitr::opts_chunk$get()
    on.exit(knitr::opts_chunk$restore(chunks))
    knitr::opts_chunk$set(error = FALSE, fig.path = file.path(tempfile(), ""))
    invisible(knitr::knit(script, tempfile(), quiet = TRUE, envir = globalenv()))
  }

  # A document's lines, with all but its R code left blank. So is a chunk that is not valid R.
  chunk_lines <- function(script) {
    lines <- readLines(script, warn = FALSE)
    code <- character(length(lines))
    ends <- c(grep("^\\s*(```+|@)\\s*$", lines, useBytes = TRUE), length(lines) + 1)
    for (begin in grep("^\\s*(```+\\s*[{][rR]|<<.*>>=)", lines, useBytes = TRUE)) {
      chunk <- begin + seq_len(min(ends[ends > begin]) - begin - 1)
      if (is.expression(try(parse(text = lines[chunk]), silent = TRUE))) code[chunk] <- lines[chunk]
    }
    code
  }

  is_document <- function(script) grepl("[.](rmd|qmd|rnw)$", script, ignore.case = TRUE)

  pysae_record <- function(script = NULL, output = "recording.jsonl") {
    start(script, output)
    if (is.null(script)) return(invisible())
    on.exit(pysae_stop())
    withCallingHandlers(error = script_failed, interrupt = script_failed, {
      if (is_document(script)) pysae_knit(script) else source(script, print.eval = TRUE)
    })
    invisible(state$output)
  }

  # The statements of a script, up to its first syntax error if it has one.
  statements_of <- function(lines) {
    read <- function(n) {
      tryCatch(parse(text = lines, n = n, keep.source = TRUE), error = function(e) NULL)
    }
    statements <- read(-1)
    if (!is.null(statements)) return(statements)
    while (length(more <- read(length(statements) + 1)) > length(statements)) statements <- more
    statements
  }

  # `pysae migrate` makes this file Rscript's profile, and Rscript then runs the script itself.
  start_as_profile <- function() {
    script <- Sys.getenv("PYSAE_SCRIPT")
    output <- Sys.getenv("PYSAE_RECORDING")
    own <- Sys.getenv("PYSAE_USER_PROFILE")
    Sys.unsetenv(c("PYSAE_SCRIPT", "PYSAE_RECORDING", "PYSAE_USER_PROFILE", "R_PROFILE_USER"))
    if (nzchar(own)) Sys.setenv(R_PROFILE_USER = own)
    profile <- Find(file.exists, if (nzchar(own)) own else c(".Rprofile", "~/.Rprofile"))
    if (!is.null(profile)) source(profile)
    start(script, output)
    state$path <- script
    if (!is_document(script)) state$statements <- statements_of(readLines(script, warn = FALSE))
    addTaskCallback(function(...) {
      state$finished <- state$finished + 1
      state$error <- NULL
      TRUE
    })
  }

  # Autoloads is on the search path, and out of the reach of rm(list = ls()).
  for (name in c("pysae_record", "pysae_stop", "pysae_knit")) assign(name, get(name), .AutoloadEnv)
  if (nzchar(Sys.getenv("PYSAE_RECORDING"))) {
    start_as_profile()
    options(pysae.script_failed = script_failed)
  }
})

# This cannot be called from within local().
if (!is.null(getOption("pysae.script_failed"))) {
  globalCallingHandlers(error = getOption("pysae.script_failed"))
  options(pysae.script_failed = NULL)
}
