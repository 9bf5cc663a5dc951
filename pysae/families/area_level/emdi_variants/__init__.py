"""emdi's fh: Fay-Herriot models on other scales, with other fits and other MSEs."""
