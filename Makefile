PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-slow lint api docs docs-check

demo: $(VENV)/.installed
	$(BIN)/pysae mseFH milk --formula "yi ~ as.factor(MajorArea)" --vardir "SD^2"

test: $(VENV)/.installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto -q -rs -m "not slow"

test-slow: $(VENV)/.installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto -q -rs -m slow

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

api: $(VENV)/.installed
	$(BIN)/python -m validation.api

docs: $(VENV)/.installed-docs
	$(BIN)/python -m validation.site

docs-check: docs
	$(BIN)/python -m validation.site_check

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
