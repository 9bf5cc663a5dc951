# Writes the files that test_r_files.py reads. Run it in this folder, in a UTF-8 locale.
frame <- function(...) {
  structure(list(...), class = "data.frame", row.names = c(NA, -NROW(..1)))
}
set.seed(1)
numbers <- c(1e5, 110000, 1e-4, 0.1 + 0.2, 1 / 3, 1e15, -0, NA, NaN, -Inf, 2^53, 1e-300,
             signif(rnorm(200) * 10^sample(-8:18, 200, TRUE), sample(1:15, 200, TRUE)))
saveRDS(frame(deferred = as.character(numbers), written = c(as.character(numbers), "")[1:212]),
        "deferred.rds")

latin <- c("Le\xf3n", "\x80", NA)
Encoding(latin) <- "latin1"
kinds <- frame(
  code = as.character(c(100000L, NA, 7L)), down = 1:-1, real = 3000000002:3e9,
  wrapped = sort(c(2.5, 1, 9)), long = bit64::as.integer64(c("9007199254740993", NA, "-1")),
  labelled = haven::labelled(c(1, 2, haven::tagged_na("a")), c(yes = 1)),
  ranged = haven::labelled_spss(c(1L, 97L, -1L), na_values = -1L, na_range = c(90, Inf)),
  refused = haven::labelled_spss(c("a?", "X", "\\?"), na_values = "X"), latin = latin,
  day = as.Date(c("2020-02-29", NA, "1500-01-01")),
  time = as.POSIXct(c("2020-07-01 12:00", NA, "1960-01-01 00:30"), tz = "Europe/Madrid"),
  clock = as.POSIXlt(c("2020-07-01 12:00", NA, "1960-01-01 00:30"), tz = "UTC"),
  wait = as.difftime(c(1, NA, 0.5), units = "weeks"), flag = c(TRUE, NA, FALSE),
  level = addNA(factor(c("b", NA, "a"))), listed = list(1, "a", NULL)
)
saveRDS(kinds, "kinds.rds")
saveRDS(kinds[names(kinds) != "long"], "kinds_ascii.rds", ascii = TRUE)
saveRDS(frame(town = "M\xe1laga"), "undeclared.rds", version = 2)
saveRDS(frame(x = 1:2, x = 3:4, m = cbind(low = 5:6, high = 7:8), m1 = 9:10,
              inner = data.frame(a = 1:2), code = expression(a, b)), "awkward.rds")

plain <- data.frame(area = c("a", "b", "c"), y = c(1.5, 2, 4))
others <- list2env(list(
  plain = plain, tibble = tibble::as_tibble(plain),
  table = data.table::as.data.table(plain), named = data.frame(plain, row.names = "area"),
  coded = data.frame(y = 1:2, row.names = c(28079L, 8019L)),
  map = sf::st_as_sf(cbind(plain, east = 1:3, north = 4:6), coords = c("east", "north")),
  repeated = frame(x = 1, x = 2), fit = lm(y ~ 1, plain), compiled = stats::lm, builtin = sum,
  place = list2env(list(a = 1)), package = as.environment("package:stats"), bytes = as.raw(1:3),
  sparse = Matrix::Diagonal(3), weak = rlang::new_weakref(globalenv()), huge = 1:2e9,
  pretender = structure("a", class = "Date"), pairs = pairlist(a = 1, 2)
))
for (i in 1:1200) others[[paste0("n", i)]] <- 0
suppressWarnings(save(list = ls(others), envir = others, file = "workspace.RData", compress = "xz"))

exact <- frame(real = c(0.1, -1 / 3, NA, NaN, -Inf, 5e-324), whole = c(1:5, NA), word = letters[1:6],
               complex = complex(real = 0.1, imaginary = 1:6))
saveRDS(exact, "numbers_hex.rds", ascii = NA)
save(exact, file = "numbers_hex.RData", ascii = NA)
writeBin(serialize(exact, NULL, xdr = FALSE), "numbers_native.rds")

shapes <- sf::st_as_sfc(crs = 3035, c(
  "POLYGON ((0 0, 3 0, 3 3, 0 3, 0 0), (1 1, 1 2, 2 2, 2 1, 1 1))",
  "MULTIPOLYGON (((3 0, 4 0, 4 3, 3 3, 3 0)), ((9 9, 10 9, 10 10, 9 9)))",
  "POLYGON ((4 0, 6 0, 6 3, 4 3, 4 0))"
))
districts <- sf::st_sf(code = c("03", "01", "02"), centre = sf::st_centroid(shapes),
                       border = shapes, sf_column_name = "border")
saveRDS(districts, "sf.rds")
odd <- sf::st_sf(geometry = sf::st_as_sfc(c(
  "POINT EMPTY", "POLYGON EMPTY", "MULTIPOLYGON EMPTY", "LINESTRING (0 0, 1 2)",
  "GEOMETRYCOLLECTION (POINT (1 2), POLYGON ((0 0, 1 0, 1 1, 0 0)))"
)))
saveRDS(odd, "sf_odd.rds")
save(districts, odd, file = "sf_two.RData")
