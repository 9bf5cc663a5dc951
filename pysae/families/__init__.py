"""A module or folder for each kind of model. The registry finds the estimators declared here."""
