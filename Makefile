PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test lint bench

setup: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet torch==2.13.0
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev,agents]"
	touch $@

# Each demo gets a folder of its own, so none overwrites another.
demo: RUN := runs/demo-$(shell date +%Y%m%d-%H%M%S)
demo: setup
	$(BIN)/katinv train LostSales --instance L30-p100 --out $(RUN)
	$(BIN)/katinv score LostSales --policy $(RUN) --against base-stock --plot $(RUN)/gaps.png

test: setup
	$(BIN)/pytest --numprocesses 2

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The peers stay out of .venv: they are no dependency of the product.
.venv-bench/.installed: pyproject.toml constraints.txt benchmarks/peers.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install --quiet torch==2.13.0
	.venv-bench/bin/pip install --quiet --constraint constraints.txt \
		--requirement benchmarks/peers.txt --editable ".[agents]"
	touch $@

bench: .venv-bench/.installed
	.venv-bench/bin/python benchmarks/speed.py
