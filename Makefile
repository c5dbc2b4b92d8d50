PYTHON ?= python3
BIN := .venv/bin
# Compiling modules as they are first used takes far less time than compiling all that is installed.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile
TORCH := 2.13.0
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-slow lint

install: .venv/.installed

# On grids this small, workers cost more than they gain, and each would compile the solver.
demo: .venv/.installed
	$(BIN)/distwri demo --workers 0

test: .venv/.compiled
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

# A third process fills the time in which the others wait for a worker, a lease or a browser.
test-slow: .venv/.compiled .venv/.torch-$(TORCH)
	$(BIN)/pytest -n 3 --dist worksteal -m slow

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

# It is large, and only the test of one example needs it.
.venv/.torch-$(TORCH): | .venv/.developer
	$(INSTALL) torch==$(TORCH)
	touch $@

.venv/.compiled: .venv/.developer $(shell grep -rl --include='*.py' 'kernel$$' distwri)
	$(BIN)/python -m tests.compile_kernels
	touch $@
