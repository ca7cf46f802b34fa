PYTHON ?= python3
BIN := .venv/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: setup demo test test-system lint benchmarks reference pins

setup: .venv/.installed

.venv/.installed: pyproject.toml envs/pins.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --disable-pip-version-check --progress-bar off --requirement envs/pins.txt --editable .
	touch $@

demo: setup
	@$(BIN)/fluxconn demo

test: setup
	$(ONE_THREAD) $(BIN)/pytest --numprocesses 2 --dist worksteal -ra

# Installation, Slurm, kills and a full disk. Parts need root, and skip without it.
test-system: setup
	$(ONE_THREAD) $(BIN)/pytest tests/system -ra

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/snakefmt --check Snakefile workflow/rules
	$(BIN)/snakemake --lint --configfile tests/data/tiny/config.yaml

# Each kernel beside its peer, then whole studies. About an hour. Needs R with lmerTest and glmnet.
benchmarks: setup .venv/peers
	$(ONE_THREAD) $(BIN)/python benchmarks/parcellation.py
	$(ONE_THREAD) $(BIN)/python benchmarks/distance_regression.py
	$(ONE_THREAD) $(BIN)/python benchmarks/stimulus_locked.py
	$(ONE_THREAD) $(BIN)/python benchmarks/slr_glmnet.py
	$(ONE_THREAD) $(BIN)/python benchmarks/deconvolve_pyspfm.py .venv/peers/pyspfm/bin/python
	$(ONE_THREAD) PYTHONPATH=workflow/lib .venv/peers/teneto/bin/python benchmarks/sliding_window.py
	$(ONE_THREAD) $(BIN)/python benchmarks/comparison.py
	$(BIN)/python benchmarks/distance_regression.py large
	$(BIN)/python benchmarks/slr_study.py
	$(BIN)/python benchmarks/population.py
	$(BIN)/python benchmarks/scale.py

.venv/peers:
	$(PYTHON) -m venv $@/pyspfm && $@/pyspfm/bin/pip install --quiet pyspfm==2.0.3
	$(PYTHON) -m venv $@/teneto && $@/teneto/bin/pip install --quiet teneto "nilearn<0.12" matplotlib threadpoolctl

# Rewrites config/README.md and config/schema.json from the settings in the code.
reference: setup
	$(BIN)/python docs/reference.py

# Needs uv. Its lock files record the index's address, so the pins are a plain list.
pins:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --no-header --no-annotate -o envs/pins.txt
