"""Arrays, searches, quadrature, random numbers and workers. Nothing here knows of a model."""
