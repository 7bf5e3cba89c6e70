PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The real ECG, from a Mortara ELI 250 cart, that ships inside pydicom.
MORTARA = $$($(BIN)/python -c "from pydicom import examples; print(examples.get_path('waveform'))")

BUNDLE ?= dist/bundle

.PHONY: demo test lint setup bundle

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

# jpeak and all that it needs, as wheels for this Python and processor. EXTRAS=research adds that extra.
bundle:
	rm -f "$(BUNDLE)"/*.whl
	$(PYTHON) -m pip wheel --quiet --disable-pip-version-check --wheel-dir "$(BUNDLE)" ".$(if $(EXTRAS),[$(EXTRAS)])"
	cd "$(BUNDLE)" && sha256sum *.whl >SHA256SUMS
	@echo "Copy $(BUNDLE) to the server, and install with: pip install --no-index --find-links FOLDER jpeak"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@ $(VENV)/.run
