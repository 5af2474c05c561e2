# Each target sets up what it needs in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
# Test processes. Each starts a broker of its own, and spends some of its time waiting.
WORKERS ?= 3
# The pinned releases. With CONSTRAINTS= pip chooses its own, as a new Python may need.
CONSTRAINTS ?= constraints.txt
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check $(CONSTRAINTS:%=--constraint %)

.PHONY: demo install test test-quick lint faults soak upgrade bench kafka constraints

demo: install
	@$(BIN)/streambma demo --edition 3 $(ARGS)

install: .venv/installed

test: .venv/dev-installed
	$(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal $(ARGS)

test-quick: .venv/dev-installed
	$(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal -m 'not external and not slow' $(ARGS)

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

faults: .venv/dev-installed
	$(BIN)/python -m tests.faults $(ARGS)

soak: .venv/dev-installed
	$(BIN)/python -m tests.soak $(ARGS)

upgrade: .venv/dev-installed
	$(BIN)/python -m tests.upgrade $(ARGS)

bench: .venv-bench/installed .venv-bench/quix/installed
	.venv-bench/bin/python -m benchmarks $(ARGS)

kafka: install
	@$(BIN)/python -m tests.broker $(ARGS)

# Pins the newest releases that pyproject.toml allows. PYTHON should be 3.11, the oldest supported.
constraints:
	$(PYTHON) -m venv --clear .cache/constraints
	.cache/constraints/bin/pip install --quiet --disable-pip-version-check '.[dev]'
	head -n 1 constraints.txt >.cache/constraints/pins.txt
	.cache/constraints/bin/pip freeze --exclude streambma >>.cache/constraints/pins.txt
	mv .cache/constraints/pins.txt constraints.txt
	rm -r .cache/constraints

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"streambma needs Python 3.11 or later: try make PYTHON=python3.12 $(MAKECMDGOALS)")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	@echo "Installing streambma into .venv"
	@$(INSTALL) --editable .
	@touch $@

.venv/dev-installed: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	@echo "Installing streambma and its test tools into .venv"
	@$(INSTALL) --editable '.[dev]'
	@touch .venv/installed $@

# The peers pin older releases of some dependencies, so they go without the constraints.
.venv-bench/installed: pyproject.toml
	@echo "Installing streambma and its peers into .venv-bench"
	$(PYTHON) -m venv .venv-bench
	@.venv-bench/bin/pip install --quiet --disable-pip-version-check --editable '.[bench]'
	@touch $@

# Quix Streams cannot share a Kafka client's release with streambma.
.venv-bench/quix/installed: .venv-bench/installed
	$(PYTHON) -m venv $(@D)
	@$(@D)/bin/pip install --quiet --disable-pip-version-check 'quixstreams>=3.20' river fastavro
	@touch $@
