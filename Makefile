PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: demo serve test lint benchmark validate install clean

demo: $(INSTALLED)
	@$(BIN)/python examples/demo.py

serve: $(INSTALLED)
	@$(BIN)/tailrace serve $(ARGS)

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses=3 --dist=loadfile --no-loadscope-reorder $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(INSTALLED)
	$(BIN)/python -m benchmarks.service
	$(BIN)/python -m benchmarks.load
	$(BIN)/python -m benchmarks.pages
	$(BIN)/python -m benchmarks.memory
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.work
	$(BIN)/python -m benchmarks.segments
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
	rm -rf .venv dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
