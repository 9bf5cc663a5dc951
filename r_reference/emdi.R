# The direct Gini coefficients that the logit example of emdi's fh starts from. Their variances come
# from 5 bootstrap samples, since the example's 50 take over a minute.

emdi_gini <- function(seed) {
  survey <- package_data("eusilcA_smp", "emdi")
  found <- emdi::direct("eqIncome", survey, "district", weights = "weight", threshold = 11064.82,
                        var = TRUE, B = 5, seed = seed, na.rm = TRUE)
  data.frame(Domain = found$ind$Domain, Gini = found$ind$Gini, Var_Gini = found$MSE$Gini)
}
