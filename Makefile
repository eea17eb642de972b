PYTHON ?= python3
BIN := .venv/bin
BENCHMARKS := frames latency switch arrival dump parsec_bus osdp_bus modbus_requests journal tag_list webhook fleet phantoms

# About a minute of the suite, in which every dependency is used.
LOWEST_TESTS := tests/test_dependencies.py tests/test_surface.py tests/links tests/config tests/rpc \
	tests/cards tests/core/cards tests/cli/test_history.py \
	tests/cli/test_main.py tests/cli/test_call.py tests/service/test_event_loops.py \
	tests/service/test_logs.py tests/service/http/test_routes.py tests/service/http/test_metrics.py \
	tests/service/http/test_connection.py tests/service/mqtt/test_connection.py \
	tests/service/mqtt/test_retained.py tests/service/webhooks/test_delivery.py \
	tests/service/switches/test_switch.py tests/drivers/osdp/test_libosdp.py

.PHONY: demo deb test test-vm test-home-assistant test-lowest lint docs bench soak fuzz system-packages

demo: .venv/installed
	@$(BIN)/readerd demo $(ARGS)

# Most tests wait on a simulator, so there are more workers than cores.
test: lint system-packages .venv/node_modules/axe-core .venv/pcscd
	$(BIN)/python -m compileall -q readerd  # for the many processes that tests start
	$(BIN)/pytest -n 6 --dist worksteal $(ARGS)
	.ci/check-wheel

test-lowest: .venv/installed-dev system-packages
	.ci/lowest-versions -n 4 --dist worksteal $(LOWEST_TESTS) $(ARGS)

test-vm: .venv/installed-dev
	@.ci/system-packages python3-venv git debootstrap e2fsprogs qemu-system-x86
	$(BIN)/pytest --exitfirst --verbose --timeout 0 tests/system/vm/scenario.py $(ARGS)

deb:
	@.ci/system-packages python3-venv
	@packaging/build-deb

# It needs Python 3.13. If that is not found, set HOME_ASSISTANT_PYTHON to it.
test-home-assistant: .venv/installed-dev .venv/home-assistant/installed
	@.ci/system-packages mosquitto iproute2
	HOME_ASSISTANT=.venv/home-assistant tests/system/home_assistant/isolated $(BIN)/pytest \
		--exitfirst --verbose --timeout 600 tests/system/home_assistant/scenario.py $(ARGS)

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
	@.ci/system-packages mosquitto chromium socat systemd udev openssl git libpcsclite1 umockdev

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

# Tests read the HTTP event stream with eventsource, and check the dashboard with axe-core.
# One command installs both, since npm removes the packages that it is not given.
.venv/node_modules/axe-core: | $(BIN)/pip
	@command -v npm >/dev/null || .ci/system-packages npm
	npm install --silent --prefix .venv --no-save --no-package-lock eventsource@3.0.7 axe-core@4.14.1

# Unpacked and not installed, so that nothing starts to listen on this machine.
.venv/pcscd: | $(BIN)/pip
	.ci/unpack-packages $@ pcscd vsmartcard-vpcd

.venv/home-assistant/installed: tests/system/home_assistant/requirements.txt | $(BIN)/pip
	@.ci/system-packages g++
	@tests/system/home_assistant/install $(@D)
	@touch $@
