PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bench compare paper

demo: .venv/.core  ## Scan a double well, and leave phase_diagram.zarr and phase_diagram.png
	$(BIN)/rie run studies/phase_diagram.toml

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n auto --dist worksteal

bench: .venv/.bench  ## The asv suite, on this checkout
	$(BIN)/asv machine --yes > /dev/null
	$(BIN)/asv run --python=same --show-stderr

compare: .venv/.bench  ## The table of ratios in docs/performance.md
	$(BIN)/python -m benchmarks.compare $(ARGS)

paper: .venv/.core  ## The paper's tables and figures
	$(BIN)/python -m studies.paper

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("rie-fast needs Python 3.11 or newer. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e '.[$*]'
	@touch $@ .venv/.core
