PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OUT ?= out

.PHONY: demo install install-dev test lint docs verify test-slurm test-lowest test-wheel bench-peers model fit pictures

demo: install  ## four hearts, a classifier and a report
	$(BIN)/ectopy run --preset demo -o $(OUT)/demo

install: $(VENV)/.installed

install-dev: $(VENV)/.installed-dev

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ectopy needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --upgrade 'pip>=25.1'
	$(BIN)/python -m pip install --quiet --editable '.[formats]'
	@touch $@

# PyTorch is left out for its size; its tests skip until `pip install '.[deep]'`.
$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[hpc,formats,boost]' --group dev
	@touch $@

PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist loadfile

test: install-dev
	$(PYTEST)

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: install-dev  ## the manual as a searchable site; any warning fails it
	$(BIN)/sphinx-build -q -W -E -c docs/site -d build/doctrees . build/site
	@echo build/site/index.html

verify: install-dev  ## the checks that are too long for `make test`
	$(PYTEST) -m slow

test-slurm: install-dev  ## installs SLURM with apt, and needs root or sudo
	PYTHON=$(BIN)/python sh tests/cluster/slurm.sh

test-lowest: install-dev  ## with the oldest dependencies that pyproject.toml allows
	UV=$(BIN)/uv sh tests/lowest.sh

test-wheel: install-dev  ## against a wheel in a fresh environment, as with PYTHON=python3.13
	PYTHON=$(PYTHON) UV=$(BIN)/uv sh tests/wheel.sh -n 2 --dist loadfile

bench-peers: install
	@$(BIN)/python benchmarks/peers/run.py

model: install  ## rebuilds the shipped model from simulations
	$(BIN)/python -m ectopy.locating.personalise
	$(BIN)/python -m ectopy.report.chart
	$(BIN)/ectopy generate examples/shipped-model.toml -o $(OUT)/eikonal.h5
	$(BIN)/ectopy generate examples/shipped-model-monodomain.toml -o $(OUT)/monodomain.h5
	$(BIN)/ectopy train $(OUT)/eikonal.h5 $(OUT)/monodomain.h5 -o ectopy/ml/shipped.ectopy --force

fit: install  ## fits the population to real beats; see CONTRIBUTING.md
	$(BIN)/python benchmarks/fit/run.py $(OUT)/fit

pictures: install-dev
	$(BIN)/python docs/images/draw.py
	$(BIN)/python docs/images/gallery.py
	$(BIN)/python docs/images/workbench.py
