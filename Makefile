PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
# Between them these use every dependency.
LOWEST_TESTS ?= tests/domain tests/forecast/test_scores.py tests/forecast/fleet/test_stays.py \
	tests/forecast/prices/test_arima.py tests/forecast/prices/test_shifts.py \
	tests/warehouse/db tests/warehouse/fetch/test_client.py tests/warehouse/ingest/test_chargers.py \
	tests/warehouse/ingest/test_formats.py tests/warehouse/ingest/test_limits.py \
	tests/flows/cli/test_text_and_limits.py tests/flows/cli/test_warehouse_commands.py \
	tests/flows/report/test_day.py \
	tests/flows/orchestration/test_prefect.py::test_a_dask_cluster_gives_the_rows_of_a_plain_run
# One path through every package, without Prefect's server or a browser.
QUICK_TESTS ?= tests/domain tests/scenarios tests/forecast/test_scores.py tests/forecast/prices/test_prices.py \
	tests/warehouse/db tests/warehouse/read tests/warehouse/ingest/test_prices.py tests/warehouse/ingest/test_sessions.py \
	tests/optimize/settlement tests/optimize/strategies tests/flows/bid/test_bid.py tests/docs/test_links.py

.PHONY: install demo quick test test-lowest lint pins

install: .venv/installed

.venv/installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-deps -r requirements.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

demo: install
	$(BIN)/fleetbid demo

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest -q -n 2 --dist worksteal

quick: install
	$(BIN)/ruff check .
	$(BIN)/pytest -q -n 2 --dist worksteal $(QUICK_TESTS)

# Each direct dependency at the lower bound that pyproject.toml states, in an environment of its own.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable .
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) hypothesis openpyxl pytest
	touch $@

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest -q $(LOWEST_TESTS)

# Needs uv. Run it after changing the dependencies in pyproject.toml.
pins:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file requirements.txt
