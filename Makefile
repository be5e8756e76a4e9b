PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-all lint docs wheel gpu-check

demo: $(VENV)/.photos
	$(BIN)/python -m experiments.demo --out_dir out

test: $(VENV)/.dev
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site, in build/site/docs/index.html. A broken link or equation fails it.
docs: $(VENV)/.dev
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site

# The exactness tests and the main benchmarks, on a GPU if there is one.
gpu-check: $(VENV)/.dev $(if $(shell nvidia-smi -L 2>/dev/null | grep ^GPU),$(VENV)/.cuda)
	$(BIN)/python -m experiments.benchmarks --check

# Builds dist/*.whl, and tries it in a clean environment.
wheel: $(VENV)/.dev
	rm -rf dist
	$(BIN)/python -m build --quiet
	PYTHON=$(BIN)/python .ci/try-install dist/*.whl

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Each stamp stands for an extra of pyproject.toml.
$(VENV)/.photos $(VENV)/.dev $(VENV)/.cuda: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
