PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all lint wheel-test docs case-format notebooks validation bench coverage

demo: .venv/has-base
	$(BIN)/jaxrel run models/riser.toml --report riser-report.html

test: .venv/has-dev
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test-all: .venv/has-dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-test: .venv/has-dev
	tools/wheel-test $(BIN)/python $(FROM)

docs: .venv/has-docs
	$(BIN)/mkdocs build --strict

case-format: .venv/has-base
	$(BIN)/python tools/case_format.py

notebooks: .venv/has-notebooks
	$(BIN)/python tools/notebooks.py

validation: .venv/has-base
	$(BIN)/python -m benchmarks.validation $(SECTIONS) $(if $(DATA),--data $(DATA))

bench: .venv/has-bench
	$(BIN)/python -m benchmarks

coverage: .venv/has-base
	$(BIN)/python -m benchmarks.coverage $(PROBLEMS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxrel needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# One mark for each set of packages: the library alone, or with an extra of pyproject.toml.
.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.$(if $(filter base,$*),,[$*])'
	touch $@
