# Needs only Python 3.11 or later. Choose one with, say, `make demo PYTHON=python3.12`.
PYTHON ?= python3
BIN := .venv/bin

# Prefect starts half as fast without bytecode. pip would compile it on one core only.
# Some packages ship files that do not compile and are never imported, hence the `true`.
define install
	$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile $(1)
	$(@D)/bin/python -m compileall -qq -j 0 -x '/tests/' $(@D)/lib || true
	touch $@
endef

.PHONY: demo test test-oldest lint install .venv-lingam

demo: install
	$(BIN)/lvlingam demo

# The tests already fill every core, and more BLAS threads would only compete with them.
# `make test ALL=1` adds those that start Prefect servers, Dask workers and other processes.
test: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 $(if $(ALL),,-m "not processes")

# The same tests, with each dependency at the lower bound that pyproject.toml states.
# Those releases have wheels for Python 3.11 and 3.12.
test-oldest: .venv-oldest/installed
	.venv-oldest/bin/pytest -n auto --maxprocesses 4

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/installed

.venv/installed: pyproject.toml
	@echo "Installing into .venv, which takes a minute or two."
	$(call install,--editable '.[dev]')

.venv-oldest/installed: pyproject.toml
	mkdir -p $(@D) && $(PYTHON) tests/oldest.py > $(@D)/constraints.txt
	$(call install,--constraint $(@D)/constraints.txt --editable '.[dev]')

# The peers that some tests and the study compare with. lingam pins an older scipy than ours.
.venv-lingam: .venv-lingam/installed

.venv-lingam/installed:
	$(call install,lingam dowhy flopsearch)
