export PYTHON ?= python3
VENV ?= .venv
HISTORY ?= /var/lib/trafficsketch
BIN := $(VENV)/bin
CORE := $(wildcard src/trafficsketch/_core/*.[ch])
PAGE_TOOLS := node_modules/.installed
BUILD_INPUTS := pyproject.toml setup.py $(CORE)
PYTHON_FLAGS = -DPy_LIMITED_API=0x030B0000 \
  -I"$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')"
# Four even on two cores, since many tests wait for a window to close.
PYTEST = $(BIN)/pytest -n 4 --dist loadfile
# The test of the short cut takes minutes under ASan, and fuzz/packets.c makes the same comparison.
SANITIZED_TESTS := tests/core -k "not short_cut"
SCRIPTS := scripts/check-image scripts/check-vm
# A settings file says for itself where the history is kept.
HISTORY_FLAG = $(if $(filter -c% --config%,$(ARGS)),,--history $(HISTORY))
SUDO = $(if $(filter 0,$(shell id -u)),,sudo )

.PHONY: help install run demo test lint format sanitize fuzz bench soak image vm dashboard clean
.PHONY: dist dist-check

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-10s %s\n", $$1, $$2}' Makefile

install: $(VENV)/.installed ## Install into .venv

# -B keeps root from leaving its own bytecode files in the checkout.
run: install ## Capture on the default interface; ARGS="-i eth1" for others
	$(SUDO)$(BIN)/python -B -m trafficsketch run $(HISTORY_FLAG) $(ARGS)

demo: install ## Run on generated traffic, without privileges
	$(BIN)/trafficsketch demo $(ARGS)

test: ## Install what the tests need, and run them
	@scripts/system-packages test
	@$(MAKE) --no-print-directory $(VENV)/.developing $(PAGE_TOOLS)
	@$(BIN)/python -m compileall -q src
	$(PYTEST) $(ARGS)

lint: $(VENV)/.developing $(PAGE_TOOLS) ## Check style, types and imports
	$(BIN)/ruff check . $(SCRIPTS)
	$(BIN)/ruff format --check . $(SCRIPTS)
	$(BIN)/mypy
	$(BIN)/lint-imports
	node_modules/.bin/biome check --error-on-warnings
	$(BIN)/hadolint Dockerfile
	$(BIN)/clang-format --dry-run --Werror $(CORE) fuzz/*.c
	$(CC) -std=gnu11 -Wall -Wextra -Werror -fsyntax-only $(filter %.c,$(CORE)) $(PYTHON_FLAGS)

format: $(VENV)/.developing $(PAGE_TOOLS) ## Format the code
	$(BIN)/ruff format . $(SCRIPTS)
	node_modules/.bin/biome format --write
	$(BIN)/clang-format -i $(CORE) fuzz/*.c

# Without dispatch, which also tries the code that other processors run.
sanitize: $(VENV)/.developing ## Run the core's tests under ASan and UBSan
	@scripts/system-packages test
	rm -rf build/sanitized && mkdir -p build/sanitized && cp -r src/trafficsketch build/sanitized
	$(CC) -std=gnu11 -O1 -g -ffp-contract=off -shared -fPIC -DNO_DISPATCH $(PYTHON_FLAGS) \
	  -fsanitize=address,undefined -fno-sanitize-recover=all $(filter %.c,$(CORE)) \
	  -o build/sanitized/trafficsketch/_core/_native.abi3.so
	PYTHONPATH=$(CURDIR)/build/sanitized PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0 \
	  LD_PRELOAD=$$($(CC) -print-file-name=libasan.so) $(PYTEST) --capture=sys $(SANITIZED_TESTS)

fuzz: $(VENV)/.developing ## Fuzz each parser for ten minutes
	@scripts/system-packages fuzz
	$(BIN)/pip install --quiet --editable '.[fuzz]'
	$(BIN)/python -m fuzz $(ARGS)

soak: install ## Run senders, a broker and a collector for 3,000 windows
	@scripts/system-packages bench
	$(SUDO)env PATH="$$PATH:/usr/sbin:/sbin" $(BIN)/python -B -m benchmarks.soak $(ARGS)

# Each runs, even if one before it has missed a target. Those that capture need root.
bench: install ## Measure speed and memory; ARGS="files live" for only some
	@scripts/system-packages bench
	$(BIN)/pip install --quiet --editable '.[bench]'
	@status=0; for name in $(or $(ARGS),files questions accuracy history explorer report live incidents daemon exports collector library); do \
	  case $$name in live|incidents|daemon|exports) root="$(SUDO)";; *) root=;; esac; \
	  echo; $$root env PATH="$$PATH:/usr/sbin:/sbin" $(BIN)/python -B -m benchmarks.$$name || status=1; \
	done; exit $$status

image: ## Build the Dockerfile and try the image, without Docker
	@scripts/system-packages image
	$(SUDO)python3 -B scripts/check-image

vm: ## Try the unit under systemd and the services under Docker, in qemu
	@scripts/system-packages vm
	$(SUDO)python3 -B scripts/check-vm

dist: install ## Build the sdist, the wheels and the Debian packages into dist/
	@scripts/system-packages dist
	$(BIN)/pip install --quiet --editable '.[dist]'
	$(BIN)/python -B scripts/make_dist.py $(ARGS)

dist-check: dist ## Try those on new Debian systems, with no compiler and no network
	@scripts/system-packages dist-check
	$(SUDO)$(BIN)/python -B scripts/check_dist.py

dashboard: $(VENV)/.developing ## Generate the Grafana dashboard
	json=$$($(BIN)/python deploy/grafana/dashboard.py) && \
	  printf '%s\n' "$$json" >deploy/grafana/dashboards/trafficsketch.json

clean: ## Remove the virtual environment and what was built
	rm -rf $(VENV) node_modules build dist src/*.egg-info src/trafficsketch/_core/*.so

$(BIN)/pip:
	@scripts/system-packages build
	$(PYTHON) -m venv $(VENV)

$(PAGE_TOOLS): package.json package-lock.json
	@scripts/system-packages npm
	npm ci --ignore-scripts --no-audit --no-fund
	@touch $@

# Compiled now, so that a command under sudo leaves no bytecode files of root's in the checkout.
$(VENV)/.installed: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q src
	@touch $@

$(VENV)/.developing: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed
