PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Python compiles the few modules that are used on their first import, and keeps them. pip would compile them all.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-oldest lint wheel-test docs case-format notebooks validation bench coverage

demo: $(VENV)/has-base
	$(BIN)/jaxrel run models/riser.toml --report riser-report.html

test: $(VENV)/has-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal --durations 20 -m "not slow"

test-slow: $(VENV)/has-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -m slow

# The tests that lean most on other packages, with each of those at its lower bound.
test-oldest: $(VENV)/has-oldest
	$(BIN)/pytest tests/core/test_jax_internals.py tests/core/test_tracing.py tests/probability/test_numpyro_models.py \
		tests/reliability/test_form.py tests/tables tests/cases/test_run.py

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy tests/static_types.py
	$(BIN)/lint-imports

wheel-test: $(VENV)/has-dev
	tools/wheel-test $(BIN)/python $(FROM)

docs: $(VENV)/has-docs
	$(BIN)/mkdocs build --strict

case-format: $(VENV)/has-base
	$(BIN)/python tools/case_format.py

notebooks: $(VENV)/has-notebooks
	$(BIN)/python tools/notebooks.py

validation: $(VENV)/has-base
	$(BIN)/python -m benchmarks.validation $(SECTIONS) $(if $(DATA),--data $(DATA))

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks

coverage: $(VENV)/has-base
	$(BIN)/python -m benchmarks.coverage $(PROBLEMS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxrel needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# One mark for each set of packages: the library alone, or with an extra of pyproject.toml.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(INSTALL) '.$(if $(filter base,$*),,[$*])'
	touch $@

$(VENV)/has-oldest: pyproject.toml | $(BIN)/python
	$(INSTALL) '.[dev]' \
		$$(sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml)
	touch $@
