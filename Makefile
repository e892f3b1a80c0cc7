PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
export ORT_DISABLE_TELEMETRY := 1

.PHONY: demo test lint fuzz bench clean

demo: $(VENV)/.export
	$(BIN)/boardlife demo

test: lint
	$(BIN)/pytest -n auto

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	! command -v $(CC) >/dev/null || $(CC) -std=c99 -fsyntax-only -Wall -Wextra -Wshadow -Wconversion -Werror \
	    -isystem "$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')" \
	    firmware_bridge/core/*.c firmware_bridge/core/python/*.c

fuzz:
	tests/firmware_bridge/core/fuzz build/fuzz -max_total_time=$(or $(SECONDS),1800)

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/figures.py $(ONLY)

clean:
	rm -rf $(VENV) build boardlife-demo *.egg-info

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.export $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml setup.py $(wildcard firmware_bridge/core/*.[ch] firmware_bridge/core/python/*) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
