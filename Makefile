PYTHON ?= python3
BIN := .venv/bin
# Compiling modules as they are first used takes far less time than compiling all that is installed.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test lint

install: .venv/.installed

# On grids this small, workers cost more than they gain, and each would compile the solver.
demo: .venv/.installed
	$(BIN)/distwri demo --workers 0

# A third process fills the time in which the others wait for a worker, a lease or a browser.
test: .venv/.compiled
	$(BIN)/pytest -n 3 --dist worksteal

lint: .venv/.developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

# s3fs pins botocore, and moto's boto3 must match it. Left to itself, pip searches for many minutes.
.venv/.developer: pyproject.toml | $(BIN)/python
	$(INSTALL) s3fs
	$(INSTALL) "boto3==$$($(BIN)/python -c 'import botocore; print(botocore.__version__)')"
	$(INSTALL) --editable ".[dev]"
	touch $@ .venv/.installed

.venv/.compiled: .venv/.developer $(shell grep -rl --include='*.py' @kernel distwri)
	$(BIN)/python -m tests.compile_kernels
	touch $@
