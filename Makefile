export PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CORE := $(wildcard src/trafficsketch/_core/*.[ch])
BUILD_INPUTS := pyproject.toml setup.py $(CORE)

.PHONY: help install run demo test lint format bench clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-8s %s\n", $$1, $$2}' Makefile

install: $(VENV)/.installed ## Install into .venv

# -B keeps root from leaving its own bytecode files in the checkout.
run: install ## Capture on the default interface; ARGS="-i eth1" for others
	$(if $(filter 0,$(shell id -u)),,sudo )$(BIN)/python -B -m trafficsketch run $(ARGS)

demo: install ## Run on generated traffic, without privileges
	$(BIN)/trafficsketch demo $(ARGS)

test: ## Install what the tests need, and run them
	@scripts/system-packages test
	@$(MAKE) --no-print-directory $(VENV)/.developing
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(VENV)/.developing ## Check style, types and imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/clang-format --dry-run --Werror $(CORE)
	$(CC) -std=gnu11 -Wall -Wextra -Werror -fsyntax-only $(filter %.c,$(CORE)) \
	  -DPy_LIMITED_API=0x030B0000 -I"$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')"

format: $(VENV)/.developing ## Format the code
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CORE)

bench: install ## Measure speed and memory
	@scripts/system-packages bench
	$(BIN)/pip install --quiet --editable '.[bench]'
	$(BIN)/python -m benchmarks.files
	$(BIN)/python -m benchmarks.daemon
	$(BIN)/python -m benchmarks.collector
	$(BIN)/python -m benchmarks.library

clean: ## Remove the virtual environment and what was built
	rm -rf $(VENV) build dist src/*.egg-info src/trafficsketch/_core/*.so

$(BIN)/pip:
	@scripts/system-packages build
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.developing: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed
