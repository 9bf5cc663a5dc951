"""The mean squared errors of a linear mixed model's predictors."""
