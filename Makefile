PYTHON ?= python3
SOLVER ?= auto
BIN := .venv/bin
READY := .venv/.ready
# Notebook kernels start `python` from the path. One BLAS thread keeps results repeatable.
export PATH := $(CURDIR)/$(BIN):$(PATH)
export OPENBLAS_NUM_THREADS := 1
export OMP_NUM_THREADS := 1
# AVX-512 kernels round differently from AVX2's, which is enough to choose another of many near-equal settings.
ifneq ($(shell grep -s -m1 -o avx512f /proc/cpuinfo),)
export OPENBLAS_CORETYPE := Haswell
export NPY_DISABLE_CPU_FEATURES := X86_V4 AVX512_ICL AVX512_SPR
endif
# Passed through the environment, so that the shell never reads what a user typed.
export NB PARAMS SOLVER BENCH

.DEFAULT_GOAL := help
.PHONY: help setup reproduce notebook lab test test-slow test-browser test-install lint bench lock

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1|/p' Makefile | awk -F'|' '{printf "make %-13s %s\n", $$1, $$2}'

setup: $(READY) ## Create .venv and install everything

$(READY): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON=")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable '.[dev]'
	touch $@

reproduce: $(READY) ## Solve afresh and rebuild results/, figures/ and notebooks/ (SOLVER=highs avoids Gurobi)
	$(BIN)/python -m ufls_core.study.runner --solver "$$SOLVER" --parameters "$$PARAMS" $${NB:+--only "$$NB"}

notebook: $(READY) ## Run one notebook into scratch/: make notebook NB=03 PARAMS="stage_cap_pct=10"
	$(BIN)/python -m ufls_core.study.runner --solver "$$SOLVER" --parameters "$$PARAMS" --only "$$NB"

lab: $(READY) ## Open the notebooks in JupyterLab
	$(BIN)/jupyter lab notebooks

test: $(READY) ## Run pytest, and nbval on the notebooks
	UFLS_SOLVER="$$SOLVER" $(BIN)/python -m pytest -n 2 --dist loadfile --nbval --nbval-current-env tests notebooks/[0-9][0-9]_*.ipynb

test-slow: $(READY) ## Run the long sweeps: every MATPOWER case, large designs, ANDES on large grids
	$(BIN)/python -m pytest -m slow

test-browser: $(READY) ## Drive the playground in JupyterLab (needs chromium on the path)
	$(BIN)/python -m pytest -m browser

test-install: $(READY) ## Install a wheel and a git URL into empty environments, and use them
	$(BIN)/python -m pytest -m install

lint: $(READY) ## Run ruff on all code and strict mypy on the source
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY) ## Measure speed and memory; BENCH="replay cli" picks some
	$(BIN)/python -m benchmarks $$BENCH

lock: $(READY) ## Rebuild requirements.lock from pyproject.toml
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet pyproject.toml --extra dev --universal --python-version 3.11 \
		--no-emit-package gurobipy --no-header --no-annotate --output-file requirements.lock
