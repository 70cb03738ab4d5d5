PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt
# Far quicker than pip at this: it uses every core, and leaves out the libraries' own tests.
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib forecomb_db || true
KERNELS := $(BIN)/python -m forecomb_db.runner.compiling

.PHONY: demo test lint install superset

demo: install
	$(BIN)/forecomb demo

# By file, so that two workers seldom compile the same kernel at once. Three, even on two cores, since tests often wait.
test: .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

# Outside CI: imports the dashboard into a real Superset, and checks in Chromium that every chart draws.
superset: install .venv-superset/.installed
	PYTHONPATH=. $(BIN)/python superset/check.py .venv-superset $(if $(PICTURE),--picture $(PICTURE))

.venv-superset/.installed: superset/requirements.txt
	$(PYTHON) -m venv .venv-superset
	.venv-superset/bin/python -m pip install --quiet --no-compile --no-deps --requirement $<
	touch $@

install: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) --editable .
	$(COMPILE)
	$(KERNELS)
	touch $@

.venv/.dev: .venv/.installed
	$(PIP) --editable '.[dev,prophet,cluster]'
	$(COMPILE)
	touch $@
