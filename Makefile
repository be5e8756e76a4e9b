PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-all test-newest lint docs wheel gpu-check

demo: $(VENV)/.photos
	$(BIN)/python -m experiments.demo --out_dir out

test: $(VENV)/.dev
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

# The quick tests on the newest JAX, which needs a newer Python. If the machine has none, micromamba
# or conda installs one. Delete build/newest to upgrade.
NEWEST := build/newest
LOCATE := -c "import sys; print(sys.executable)" 2>/dev/null
NEW_PYTHON ?= $(or $(shell python3.14 $(LOCATE) || python3.13 $(LOCATE)),$(NEWEST)/python/bin/python)

test-newest: | $(NEW_PYTHON)
	$(MAKE) test PYTHON=$(NEW_PYTHON) VENV=$(NEWEST)/venv
	$(NEWEST)/venv/bin/python -c "import jax; print('The tests passed on JAX', jax.__version__)"

$(NEWEST)/python/bin/python:
	$(or $(shell command -v micromamba),conda) create --yes --quiet --prefix $(CURDIR)/$(NEWEST)/python \
		--override-channels --channel conda-forge python=3.13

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
