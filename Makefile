PYTHON ?= python3
BIN := .venv/bin

# Without cached bytecode, each process that a test starts takes three times as long to import its libraries.
unexport PYTHONDONTWRITEBYTECODE

# uv installs in a tenth of pip's time, but does not read pip's settings, such as a mirror.
INSTALL = $(BIN)/uv pip install -q --python $(BIN)/python $(1) || $(BIN)/python -m pip install -q $(1)

.PHONY: demo test lint oldest bench compare coverage truth campaigns paper

demo: .venv/.core  ## Scan a double well, and leave phase_diagram.zarr and phase_diagram.png
	$(BIN)/rie run studies/phase_diagram.toml

test: .venv/.dev
	$(MAKE) --no-print-directory -j2 warm-smooth lint warm-coupled warm-parabolas
	$(BIN)/pytest -q -n auto --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

oldest: | $(BIN)/python  ## Install the lowest version that pyproject.toml allows of each dependency, and try them
	$(BIN)/uv venv -q --clear --python $(BIN)/python .venv-oldest
	$(BIN)/uv pip install -q --python .venv-oldest --resolution lowest-direct -r pyproject.toml \
		--extra cluster --extra s3 --extra explore --extra http -e .
	.venv-oldest/bin/python -m tests.smoke

warm-%: .venv/.dev
	$(BIN)/python -m tests.warm $*

bench: .venv/.bench  ## The asv suite, on this checkout
	$(BIN)/asv machine --yes > /dev/null
	$(BIN)/asv run --python=same --show-stderr

compare: .venv/.bench  ## The table of ratios in docs/performance.md
	$(BIN)/python -m benchmarks.compare $(ARGS)

coverage: .venv/.core  ## How often a fit's 95% intervals hold the truth, on synthetic data
	$(BIN)/python -m benchmarks.coverage $(ARGS)

truth: .venv/.core  ## How often a fit's verdicts, ends and draws are right, on problems whose answers are known
	$(BIN)/python -m benchmarks.truth $(ARGS)

campaigns: .venv/.core  ## Whether designs hold under the truth, and suggested doses give narrower intervals
	$(BIN)/python -m benchmarks.campaigns $(ARGS)

paper: .venv/.core  ## The paper's tables and figures
	$(BIN)/python -m studies.paper

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("rie-fast needs Python 3.11 or newer. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	-$(BIN)/python -m pip install -q uv

.venv/.core: pyproject.toml | $(BIN)/python
	$(call INSTALL,-e .)
	@touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(call INSTALL,-e '.[$*]')
	@touch $@ .venv/.core
