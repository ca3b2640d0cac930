# `make help` lists the targets, and docs/maintaining.md explains them.
VENV ?= .venv
JOBS ?= 2
PYENV := $(or $(PYENV_ROOT),$(HOME)/.pyenv)/versions
PYTHON ?= python3 python3.13 python3.12 python3.11 python3.14 python \
  $(wildcard $(PYENV)/3.1[1-4].*/bin/python)
COLAB_PYTHON ?= $(firstword $(wildcard $(PYENV)/3.13.*/bin/python) python3.13)
# The tests need only a CPU build: see docs/training.md.
TORCH ?= torch==2.13.0
# Starts of names, such as CHAPTERS="01 04". Empty means all.
CHAPTERS ?=

BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
export PATH := $(abspath $(BIN)):$(PATH)
# pip compiles nothing here, so Python must be free to keep the modules that it does compile.
unexport PYTHONDONTWRITEBYTECODE
ifneq ($(wildcard ../shared/data),)
export PSIDO_DATA ?= $(abspath ../shared/data)
endif
# The front page offers the PDF only if it will be made.
export PSIDO_PDF := $(if $(filter pdf,$(MAKECMDGOALS)),1,0)

# Processes that run side by side gain nothing from threads of their own.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST := PSIDO_OFFLINE=1 $(BIN)/python -m pytest
PARALLEL := -n $(JOBS) --dist loadfile
NBVAL := --nbval-lax --nbval-current-env
NOTEBOOKS := $(if $(CHAPTERS),$(CHAPTERS:%=notebooks/%*.ipynb),notebooks)
# Sphinx cannot tell that a cached output changed, so it always starts afresh.
SPHINX := rm -rf _build/html _build/.doctrees _build/jupyter_execute && $(BIN)/jupyter-book build .

.PHONY: help install book pdf execute draft notebooks memory lint clean
.PHONY: test test-notebooks test-site test-packaging test-colab test-gpu

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "%-16s%s\n", $$1, $$2}' Makefile

install: $(INSTALLED) ## Set up .venv

$(BIN)/pip:
	@for python in $(PYTHON); do \
	  if $$python tools/supported.py 2>/dev/null; then exec $$python -m venv $(VENV); fi; \
	done; \
	echo "No Python here can install the package. Name one: make PYTHON=/path/to/python" >&2; \
	for python in $(PYTHON); do \
	  command -v $$python >/dev/null && echo "  $$python: $$($$python tools/supported.py 2>&1 | tail -1)" >&2; \
	done; \
	exit 1

# Matplotlib builds its font cache here, since a chapter that reported doing so would fail.
$(INSTALLED): pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --no-compile --editable '.[book,formats,jax,stripes,test,torch]' $(TORCH)
	$(BIN)/python -c 'import matplotlib.font_manager'
	touch $@

book: execute ## Execute the chapters and build _build/html, with warnings as errors
	$(SPHINX) --warningiserror --keep-going
	$(BIN)/python -m tools.downloads
	$(BIN)/python -m tools.course

pdf: book ## Build the book, and print it to _build/html/downloads/psidonet.pdf with Chromium
	$(BIN)/python -m tools.pdf

execute: $(INSTALLED) ## Execute into the cache those CHAPTERS that are out of date
	$(ONE_THREAD) $(BIN)/python -m tools.execute --jobs $(JOBS) $(CHAPTERS)

draft: $(INSTALLED) ## Build _build/html from whatever is cached, with only CHAPTERS if any are named
	export PSIDO_DRAFT=1 PSIDO_PAGES="$(CHAPTERS)" && $(SPHINX) && $(BIN)/python -m tools.downloads
	PSIDO_DRAFT=1 $(BIN)/python -m tools.course

notebooks: $(INSTALLED) ## Write notebooks/ from the chapters
	$(BIN)/python -m tools.notebooks

memory: execute ## List each chapter's time and peak memory, and fail if Binder would stop it
	$(BIN)/python -m tools.memory $(CHAPTERS)

lint: $(INSTALLED) ## Run ruff and mypy, and Biome and TypeScript on the lab
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/python -m tools.lab lint

test: $(INSTALLED) ## Run the unit tests, the doctests, and every notebook under nbval
	$(ONE_THREAD) $(PYTEST) $(PARALLEL) $(NBVAL) --nbval-cell-timeout 600 tests psido_utils notebooks

test-notebooks: $(INSTALLED) ## Run the notebooks of CHAPTERS under nbval
	$(ONE_THREAD) $(PYTEST) $(PARALLEL) $(NBVAL) --nbval-cell-timeout 600 $(NOTEBOOKS)

test-site: book ## Check the built book in headless Chromium
	$(PYTEST) -n $(JOBS) -m site tests/test_site.py tests/test_lab.py tests/test_course.py

test-packaging: $(INSTALLED) ## Install a wheel and a git URL outside the checkout, and use them
	$(PYTEST) -m packaging tests/test_packaging.py

test-colab: $(INSTALLED) ## Run the notebooks of CHAPTERS in a stand-in for Colab
	PSIDO_OFFLINE=1 $(BIN)/python -m tools.colab --python $(COLAB_PYTHON) $(CHAPTERS)

test-gpu: $(INSTALLED) ## Run the notebooks of CHAPTERS with full-size training, on a GPU
	@$(BIN)/python -c 'import sys, tensorflow as tf; tf.config.list_physical_devices("GPU") or \
	  sys.exit("TensorFlow sees no GPU, and test-gpu does not run on the CPU. See docs/maintaining.md.")'
	PSIDO_FULL_SIZE=1 $(PYTEST) $(NBVAL) --nbval-cell-timeout 21600 $(NOTEBOOKS)

clean: ## Remove the built book and its cache
	rm -rf _build
