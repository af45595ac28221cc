PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

SERIAL := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
WORKERS := -n 2 --dist worksteal
MINUTES ?= 10
QUICK := tests/test_structure.py tests/splitopt/driver tests/splitopt/steps tests/splitopt/test_solving.py \
	tests/splitopt/solvers/secant/test_solver.py tests/chem/test_cdft.py tests/chem/test_following.py \
	tests/chem/populations/test_constraints.py tests/chem/properties/test_couplings.py tests/chem/job/test_jobs.py \
	tests/laws/chem/test_coverage.py tests/laws/chem/test_order.py tests/laws/splitopt/test_coverage.py \
	tests/laws/splitopt/test_projections.py

.PHONY: demo lint quick test laws pairs paper bench

demo: $(READY)
	$(BIN)/cdft run examples/water_dimer_cation.toml

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

quick: lint
	$(SERIAL) $(BIN)/pytest -q $(WORKERS) $(QUICK)

test: lint
	$(SERIAL) $(BIN)/pytest $(WORKERS)

# The laws on fresh draws, as in: make laws MINUTES=30 ARGS="-k spelling"
laws: $(READY)
	$(SERIAL) PYTHONPATH=tests $(BIN)/python -m laws $(MINUTES) $(WORKERS) $(ARGS)

# Every term of the Hamiltonian beside every other
pairs: $(READY)
	ALL_PAIRS=1 $(SERIAL) $(BIN)/pytest -q $(WORKERS) tests/chem/method/test_terms.py

# Options go in ARGS, as in: make paper ARGS="--quick"
paper: $(READY)
	$(BIN)/python -m benchmarks.paper $(ARGS)

bench: $(READY)
	$(BIN)/python -m benchmarks.speed $(ARGS)

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[all,dev]"
	touch $@
