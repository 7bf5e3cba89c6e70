PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The real ECG, from a Mortara ELI 250 cart, that ships inside pydicom.
MORTARA = $$($(BIN)/python -c "from pydicom import examples; print(examples.get_path('waveform'))")

.PHONY: demo test lint setup

demo: $(VENV)/.run
	$(BIN)/jpeak analyze samples/ecgs "$(MORTARA)" --out out

test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile $(PYTEST_ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

setup: $(VENV)/.dev

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@ $(VENV)/.run
