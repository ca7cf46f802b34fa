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

# Rewrites config/README.md and config/schema.json from the settings in the code.
reference: setup
	$(BIN)/python docs/reference.py

# Needs uv. Its lock files record the index's address, so the pins are a plain list.
pins:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --no-header --no-annotate -o envs/pins.txt
