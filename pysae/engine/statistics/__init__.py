"""Statistics that need no fitted model: of surveys, of maps and of sets of estimates."""
