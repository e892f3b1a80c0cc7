PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
NATIVE := $(wildcard $(addprefix firmware_bridge/,core/*.[ch] core/ops/*.c binding/*.[ch]))
export ORT_DISABLE_TELEMETRY := 1
QUICK := tests/edge/bundle tests/edge/ops tests/edge/forecast tests/edge/outputs tests/edge/state/test_state_format.py \
    tests/firmware_bridge/sources/logs tests/firmware_bridge/sources/sysfs tests/system/test_layout.py tests/system/test_samples.py

.PHONY: demo board check test scenario suite lint fuzz bench clean

demo: $(VENV)/.export
	$(BIN)/boardlife demo

# An emulated i.MX6 with the packed file on it, and any FILES.
board: $(VENV)/.export
	mkdir -p build
	$(BIN)/boardlife pack -o build/boardlife.pyz
	$(BIN)/python tests/board/emulator.py build/boardlife.pyz $(FILES)

# Lint, types and the quick tests, in about a minute.
check: lint
	$(BIN)/pytest -n auto $(QUICK)

# The scenario is one long run on one core, so it starts first and runs beside the other tests.
test: lint
	$(MAKE) --no-print-directory --keep-going --jobs=2 --output-sync scenario suite

scenario: $(VENV)/.dev
	$(BIN)/pytest tests/board

suite: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder --ignore tests/board

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	! command -v $(CC) >/dev/null || $(CC) -std=c99 -fsyntax-only -Wall -Wextra -Wshadow -Wconversion -Werror \
	    -isystem "$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')" \
	    -Ifirmware_bridge/core -DBL_BATCHES -DBL_UNPACK $(filter %.c,$(NATIVE))

fuzz:
	tests/firmware_bridge/core/fuzz build/fuzz -max_total_time=$(or $(SECONDS),1500)
	tests/firmware_bridge/binding/fuzz build/fuzz-rows -max_total_time=$(or $(SECONDS),300)

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/figures.py $(ONLY)

clean:
	rm -rf $(VENV) build boardlife-demo *.egg-info

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.export $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml setup.py $(NATIVE) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
