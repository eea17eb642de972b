PYTHON ?= python3
BIN := .venv/bin
BENCHMARKS := frames latency dump parsec_bus modbus_requests journal fleet phantoms

.PHONY: demo test lint docs bench soak fuzz system-packages

demo: .venv/installed
	@$(BIN)/readerd demo $(ARGS)

# Most tests wait on a simulator, so there are more workers than cores.
test: lint system-packages
	$(BIN)/python -m compileall -q readerd  # for the many processes that tests start
	$(BIN)/pytest -n 4 --dist worksteal $(ARGS)
	.ci/check-wheel

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: .venv/installed-dev
	$(BIN)/python -m tests.docs.command_pages
	$(BIN)/readerd schema > config/readerd.schema.json

bench: .venv/installed-dev system-packages
	@for name in $(BENCHMARKS); do \
		printf '\n## %s\n\n' $$name; $(BIN)/python -m tests.benchmarks.$$name $(ARGS) || exit; \
	done

soak: .venv/installed-dev system-packages
	$(BIN)/python -m tests.soak $(ARGS)

fuzz: .venv/installed-dev
	$(BIN)/pip install --quiet atheris
	$(BIN)/python -m tests.fuzz $(ARGS)

system-packages:
	@.ci/system-packages mosquitto chromium socat systemd udev openssl git

$(BIN)/pip:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || .ci/system-packages python3-venv
	@$(PYTHON) -m venv .venv

# What pip says goes to stderr, so that `make demo ARGS=--json` prints JSON alone.
.venv/installed: pyproject.toml | $(BIN)/pip
	@echo "Installing readerd into .venv" >&2
	@$(BIN)/pip install --quiet --editable '.[all]' >&2
	@touch $@

.venv/installed-dev: requirements-dev.txt .venv/installed
	$(BIN)/pip install --quiet --requirement requirements-dev.txt
	@touch $@
