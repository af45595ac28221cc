PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test paper bench

demo: $(READY)
	$(BIN)/cdft run examples/water_dimer_cation.toml

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

# Options go in ARGS, as in: make paper ARGS="--quick"
paper: $(READY)
	$(BIN)/python -m benchmarks.paper $(ARGS)

bench: $(READY)
	$(BIN)/python -m benchmarks.speed $(ARGS)

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[all,dev]"
	touch $@
