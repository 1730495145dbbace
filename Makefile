PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The suite compiles kernels with bounds checks. These tests run again without, as users get them.
KERNEL_TESTS := tests/processing/test_against_scipy.py tests/analysis/test_triggers.py \
	tests/formats/test_mseed.py tests/formats/test_text.py tests/formats/test_win32.py

.PHONY: demo test lint docs bench fuzz clean
.PRECIOUS: $(VENV)/.has-%

demo: $(VENV)/.has-core
	$(BIN)/seisxr demo

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup
	NUMBA_BOUNDSCHECK=0 $(BIN)/python -m pytest -q -n 2 $(KERNEL_TESTS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build -q -W docs build/docs

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ONLY)

fuzz: $(VENV)/.has-test
	$(BIN)/python -m tests.fuzz $(ONLY) --inputs $(or $(INPUTS),20000)

clean:
	rm -rf $(VENV) seisxr-demo build dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
