PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
LOWEST := .venv-lowest

.PHONY: demo serve test quick lowest lint docs benchmark validate install clean

demo: $(INSTALLED)
	@$(BIN)/python examples/demo.py

serve: $(INSTALLED)
	@$(BIN)/tailrace serve $(ARGS)

test: $(INSTALLED)
	$(BIN)/python -m compileall -q core models workers service  # for the many commands that tests start
	$(BIN)/pytest --numprocesses=3 --dist=loadfile --no-loadscope-reorder $(ARGS)

# Indirect dependencies are the newest at the lock's date, so that no new release changes the check.
lowest: $(INSTALLED)
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --no-compile-bytecode --resolution lowest-direct \
		--exclude-newer $$(grep -o 'upload-time = "[0-9-]*' uv.lock | cut -d'"' -f2 | sort | tail -1) \
		--requirements pyproject.toml --group lowest --editable .
	$(LOWEST)/bin/pytest tests/lowest/check_jobs.py --disable-warnings $(ARGS)

quick: $(INSTALLED)
	$(BIN)/pytest --numprocesses=auto --dist=worksteal -m 'not (servers or browser or simulators or slow)' $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(INSTALLED)
	$(BIN)/uv sync --quiet --locked --inexact --group docs --python $(BIN)/python
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/sphinx-build --quiet --fail-on-warning --nitpicky --fresh-env docs site/html
	@echo "Open site/html/index.html"

benchmark: $(INSTALLED)
	$(BIN)/python -m benchmarks.service
	$(BIN)/python -m benchmarks.load
	$(BIN)/python -m benchmarks.booking
	$(BIN)/python -m benchmarks.pages
	$(BIN)/python -m benchmarks.memory
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.work
	$(BIN)/python -m benchmarks.chaos
	$(BIN)/python -m benchmarks.seasons
	$(BIN)/python -m benchmarks.asking
	$(BIN)/python -m benchmarks.segments
	$(BIN)/python -m benchmarks.batches
	$(BIN)/python -m benchmarks.emulator
	$(BIN)/python -m benchmarks.lbm
	$(BIN)/python -m benchmarks.series
	$(BIN)/python -m benchmarks.instantons

validate: $(INSTALLED)
	$(BIN)/python -m validation $(ARGS)

install: $(INSTALLED)

$(INSTALLED): pyproject.toml uv.lock
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"Tailrace needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	test -x $(BIN)/uv || $(BIN)/pip install --quiet uv
	$(BIN)/uv sync --quiet --locked --inexact --python $(BIN)/python
	@touch $@

clean:
	rm -rf .venv .minio $(LOWEST) dist site .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
