PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bench clean

demo: .venv/.base
	$(BIN)/python examples/traffic.py
	$(BIN)/python examples/photo.py demo-output

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict src
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n 2 --dist loadfile

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv demo-output

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
