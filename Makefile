# Every target sets up what it needs: in .venv, at the versions in requirements.lock, unless it says otherwise.
PYTHON ?= python3
BIN := .venv/bin

# Python compiles only what is imported, which is far quicker than pip compiling everything.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/pip install -q --disable-pip-version-check --no-compile -c requirements.lock

.PHONY: demo docs test test-slow test-all test-versions lowest newest lint pytest benchmark lock

demo: .venv/installed
	$(BIN)/epifront report treatment-sir --set r=0.1 --set k=0.2 -o demo.html

# From nothing each time, so that every notebook runs and no warning is hidden by an earlier build.
docs: .venv/installed-docs
	rm -rf build/docs docs/generated
	$(BIN)/sphinx-build -M html docs build/docs --quiet --fail-on-warning
	@echo The manual is build/docs/html/index.html

# The checks run beside the tests, which saves half a minute.
test: .venv/installed-dev
	@$(MAKE) --no-print-directory -j2 --output-sync lint pytest MARKS='not slow'

test-slow: .venv/installed-dev
	@$(MAKE) --no-print-directory pytest MARKS=slow

test-all: .venv/installed-dev
	@$(MAKE) --no-print-directory lint pytest

# Short runs at the lowest allowed versions and at the newest, side by side, each in a passing environment.
test-versions:
	@$(MAKE) --no-print-directory -j2 --output-sync lowest newest

lowest newest:
	$(PYTHON) .ci/versions.py $@

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

pytest: .venv/installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m '$(MARKS)'

benchmark: .venv/installed-dev
	$(BIN)/python benchmarks/commands.py
	$(BIN)/python benchmarks/papers.py
	$(BIN)/python benchmarks/survey.py
	$(BIN)/python benchmarks/sizes.py
	$(BIN)/python benchmarks/median_front.py
	$(BIN)/python benchmarks/kernels.py
	$(BIN)/python benchmarks/sweeps.py
	$(BIN)/python benchmarks/records.py
	$(BIN)/python benchmarks/explorer.py
	$(BIN)/python benchmarks/fuzz.py
	$(BIN)/python benchmarks/fuzz_models.py
	$(BIN)/python benchmarks/map_fit.py
	$(BIN)/python benchmarks/plane

lock: $(BIN)/pip
	$(BIN)/pip install -q uv
	$(BIN)/uv pip compile -q pyproject.toml --extra dev --extra docs --universal --python-version 3.11 \
		--no-header --no-annotate -o requirements.lock

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) -e '.[explorer,geo]'
	@touch $@

.venv/installed-docs: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) -e '.[docs]'
	@touch $@

.venv/installed-dev: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) -e '.[dev]'
	@touch $@ .venv/installed
