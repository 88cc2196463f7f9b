PYTHON ?= python3
PORT ?= 9092
BIN := .venv/bin
INSTALLED := .venv/installed
# The tests start many processes, and each would otherwise translate all that it imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-quick lint kafka lock

install: $(INSTALLED)

$(INSTALLED): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-deps --requirement requirements.lock
	$(BIN)/pip install --quiet --no-deps --editable .
	@echo 'Compiling the engine'
	@$(BIN)/python -c 'import streamer, adapters.service.compute as c; c.warm_up([streamer.GroupConfig(step="1h", sites=["a"])])'
	touch $@

demo: install
	$(BIN)/windstreamer demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

# The engine alone, less a few slow files.
SLOW := test_compiled estimators/test_every_estimator_has_skill state/test_added_inputs state/test_learned_samples
test-quick: install
	$(BIN)/pytest --numprocesses 2 --dist loadgroup tests/streamer tests/test_layers.py \
		$(SLOW:%=--ignore tests/streamer/%.py)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

kafka: install
	$(BIN)/python -m tests.broker --port $(PORT)

# Needs uv. Run it after changing the dependencies in pyproject.toml.
lock:
	uv pip compile pyproject.toml --universal --python-version 3.11 --extra netcdf --extra grib --extra registry --extra dev \
		--no-header --no-annotate --quiet --output-file requirements.lock
