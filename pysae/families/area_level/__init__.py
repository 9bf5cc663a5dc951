"""Models of the areas' direct estimates, whose sampling variances are taken as known."""
