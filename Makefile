PYTHON ?= python3
BIN := .venv/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

INSTALL := $(BIN)/pip install --disable-pip-version-check --progress-bar off --no-compile
# On every core, and without the libraries' own tests, which are most of their files.
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x '/tests?/' .venv/lib workflow/lib || true

.PHONY: install setup demo test test-system lint docs benchmarks findings peers reference pins

# What a user needs.
install: .venv/.runtime

.venv/.runtime: pyproject.toml envs/pins.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --constraint envs/pins.txt --editable .
	$(COMPILE)
	touch $@

# The same, with the tools for tests and lint.
setup: .venv/.installed

.venv/.installed: pyproject.toml envs/pins.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --requirement envs/pins.txt --editable .
	$(COMPILE)
	touch .venv/.runtime $@

demo: install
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

# Writes docs/benchmarks.md, in about an hour and a half. A peer that is not installed is skipped,
# and so is the autism study unless FLUXCONN_DATA names its data.
benchmarks: setup
	$(BIN)/python benchmarks/run.py

# Reruns the real studies from their data in DATA, and rewrites the tables of docs/findings.md.
findings: setup
	$(BIN)/python validation/published.py "$(DATA)"

# The benchmarks' peers from PyPI. The others are R's lmerTest and glmnet.
peers: setup
	$(BIN)/pip install --quiet --constraint envs/pins.txt bctpy
	$(PYTHON) -m venv .venv/peers/pyspfm && .venv/peers/pyspfm/bin/pip install --quiet pyspfm==2.0.3
	$(PYTHON) -m venv .venv/peers/teneto && .venv/peers/teneto/bin/pip install --quiet teneto "nilearn<0.12" matplotlib
	.venv/peers/teneto/bin/pip install --quiet --no-deps comet-toolbox==1.3.2 tqdm tqdm_joblib

# The manual as a site, in site/. A broken link fails it. `mkdocs serve` shows it with its search.
docs: setup
	$(BIN)/mkdocs build

# Rewrites config/README.md and config/schema.json from the settings in the code.
reference: setup
	$(BIN)/python docs/reference.py

# Needs uv. Its lock files record the index's address, so the pins are a plain list.
pins:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --no-header --no-annotate -o envs/pins.txt
