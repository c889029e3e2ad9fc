# Every target sets up what it needs. PYTHON picks the interpreter, and WORKERS=0 runs the tests in one process.
PYTHON ?= $(shell python3.11 -c 'print("python3.11")' 2>/dev/null || echo python3)
WORKERS ?= 2
VENV := .venv
BIN := $(VENV)/bin

.PHONY: setup run test test-slow lint evidence bench

setup: $(VENV)/.compiled

run: setup
	$(BIN)/hcng-sim run demo

test: setup
	$(BIN)/pytest -n $(WORKERS)

test-slow: setup
	$(BIN)/pytest -m slow -n $(WORKERS)

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

evidence: setup
	$(BIN)/python -m benchmarks.evidence

bench: setup
	$(BIN)/python -m benchmarks

$(VENV)/.installed: pyproject.toml constraints.txt
	@test -x $(BIN)/pip || $(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=/path/to/python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[dask,gurobi,gymnasium,helics,modbus,scip,dev]'
	@$(BIN)/python -m compileall -qq -j0 -x /tests/ $(VENV)/lib || true # as pip would, but on every core
	touch $@

# One run fills numba's cache, so that no later command or test worker has to compile the kernels.
# If it fails, so will the next run or test, which says why.
$(VENV)/.compiled: $(VENV)/.installed $(shell find hcng_base scenarios plant_models monitoring dispatch -name '*.py')
	@echo "Compiling the plant's kernels, which takes about half a minute"
	-@$(BIN)/hcng-sim run demo --no-certify --overwrite -o $(VENV)/warm-up >/dev/null 2>&1 \
	  && $(BIN)/hcng-sim run feeder33 --controller none --overwrite -o $(VENV)/warm-up >/dev/null 2>&1 && touch $@
