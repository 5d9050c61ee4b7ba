# Every path is relative, so that the checkout may be anywhere.
PYTHON ?= python3
# `make CONSTRAINTS= ...` lets pip choose versions, on a platform that lacks the pinned ones.
CONSTRAINTS ?= constraints.txt

BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --prefer-binary \
	$(if $(CONSTRAINTS),-c $(CONSTRAINTS))
CODE := lib tests notebooks benchmarks scripts conftest.py
CREATED := .venv/.created
RUNTIME := .venv/.installed-runtime
TESTING := .venv/.installed-test

define warm
@echo "Compiling the power flow and the searches, once"
@$(BIN)/python -m compileall -q lib
@$(BIN)/python scripts/compile.py
endef

.PHONY: run test test-all test-browser test-oldest lint install lab bench notebooks reproduce docs
.NOTPARALLEL:

run: $(RUNTIME)
	@$(BIN)/python -m feederlab run quickstart -p out out/quickstart --out out/quickstart

# Each of the two workers has one core.
test test-all test-oldest: export OMP_NUM_THREADS = 1
test test-all test-oldest: export OPENBLAS_NUM_THREADS = 1
test: lint
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow"
	$(BIN)/python -m pytest notebooks -n 2 --dist loadscope \
		--nbval --nbval-current-env --nbval-sanitize-with tests/nbval.cfg

test-all: test
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow

test-browser: $(TESTING)
	@command -v chromium > /dev/null && command -v chromedriver > /dev/null || { \
		[ "$$(id -u)" = 0 ] && apt-get update -qq && DEBIAN_FRONTEND=noninteractive \
			apt-get install -y -qq --no-install-recommends chromium chromium-driver > /dev/null; \
	} || { echo "Install Debian's packages chromium and chromium-driver" >&2; exit 1; }
	$(BIN)/python -m pytest tests/browser

# In a fresh environment, with the lowest versions that pyproject.toml allows. The two files that
# it leaves out need hatchling and SimBench.
test-oldest: $(CREATED)
	$(PIP) uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/oldest
	$(BIN)/uv pip install --quiet --python .venv/oldest --resolution lowest-direct \
		".[opendss,pandapower]" "pytest>=8" "pytest-xdist>=3.5"
	.venv/oldest/bin/python -m pytest -n 2 --dist worksteal -m "not slow" \
		--ignore tests/test_packaging.py --ignore tests/test_switchgear.py

lint: $(TESTING)
	$(BIN)/ruff check $(CODE)
	$(BIN)/ruff format --check $(CODE)
	$(BIN)/python -m mypy
	$(BIN)/lint-imports

install: $(TESTING)

lab: $(RUNTIME)
	$(BIN)/python -m jupyterlab notebooks $(OPTIONS)

bench: $(TESTING)
	$(PIP) -e ".[bench]"
	$(BIN)/python benchmarks/run.py $(ONLY)

notebooks: $(TESTING)
	$(BIN)/python scripts/store.py $(ONLY)

reproduce: $(TESTING)
	$(BIN)/python scripts/store.py --papers out/reproduce

docs: $(TESTING)
	$(BIN)/python scripts/api_reference.py
	$(BIN)/python scripts/equation_tables.py

$(CREATED):
	@$(BIN)/python -m pip --version > /dev/null 2>&1 || { \
		for python in "$(PYTHON)" python3.13 python3.12 python3.11; do \
			if "$$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2> /dev/null; then \
				echo "Creating .venv with $$python"; exec "$$python" -m venv .venv; \
			fi; \
		done; \
		echo "feederlab needs Python 3.11 or newer, and $(PYTHON) is older or missing." >&2; \
		echo "Name another: make PYTHON=/path/to/python3.11" >&2; exit 1; }
	@touch $@

$(RUNTIME): $(CREATED) pyproject.toml $(CONSTRAINTS)
	$(PIP) -e .
	$(warm)
	@touch $@

$(TESTING): $(CREATED) pyproject.toml $(CONSTRAINTS)
	$(PIP) -e ".[test]"
	$(warm)
	@touch $(RUNTIME) $@
