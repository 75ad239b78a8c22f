PYTHON ?= python3
BIN := .venv/bin

VAPOURSYNTH := .venv-vapoursynth
# VapourSynth needs Python 3.12. A pyenv shim may exist and yet not run.
PYTHON312 ?= $(shell for p in $(PYTHON) python3.12 python3.13 python3.14 $(HOME)/.pyenv/versions/3.1[2-4]*/bin/python; do \
	$$p -c 'import sys; assert sys.version_info >= (3, 12); print(sys.executable)' 2> /dev/null && break; done)

.PHONY: demo test test-bounds warm warm-vapoursynth lint bench

demo: .venv/.core
	@$(BIN)/hdrqc demo

test: .venv/.dev
	@# Compiling kernels takes one core, so the three sets of them are made side by side.
	$(MAKE) --jobs 3 --output-sync test-bounds warm $(if $(PYTHON312),warm-vapoursynth)
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal -m "not live"
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 2 --dist worksteal -m live

test-bounds: .venv/.dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q tests/test_accuracy.py tests/test_geometry.py tests/test_kernels.py -k "not dark_saturated"

warm: .venv/.dev
	$(BIN)/hdrqc demo > /dev/null

warm-vapoursynth: $(VAPOURSYNTH)/.plugin
	$(VAPOURSYNTH)/bin/python -c "import hdrqc, numpy as np; a = np.eye(32); hdrqc.score(a, a / 2, transfer='pq', metrics='fast,fsim@i')"

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/python -m benchmarks.speed $(CLIPS)
	$(BIN)/python -m benchmarks.kernels $(CLIPS)
	$(BIN)/python -m benchmarks.memory $(CLIPS)
	$(BIN)/python -m benchmarks.pipeline $(CLIPS)
	$(BIN)/python -m benchmarks.tuning $(CLIPS)
	$(BIN)/python -m benchmarks.soak
	$(BIN)/python -m benchmarks.live $(CLIPS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hdrqc needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.core

$(VAPOURSYNTH)/.plugin: pyproject.toml plugins/vapoursynth/pyproject.toml
	$(PYTHON312) -m venv $(VAPOURSYNTH)
	$(VAPOURSYNTH)/bin/python -m pip install --quiet --editable . --editable plugins/vapoursynth vapoursynth-bestsource
	@touch $@
