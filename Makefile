PYTHON ?= python3
BIN := .venv/bin
KERNELS := setup.py $(shell find src -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

.PHONY: demo test lint bench clean

demo: .venv/.base .venv/.kernels
	$(BIN)/python examples/traffic.py
	$(BIN)/python examples/photo.py demo-output

test: lint .venv/.kernels
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(filter %.pyx %.pxd,$(KERNELS))
	$(BIN)/mypy --strict src
	$(BIN)/lint-imports

bench: .venv/.bench .venv/.kernels
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv build demo-output
	find src \( -name '*.so' -o -name '*.c' \) -delete

$(BIN)/python:
	$(PYTHON) -m venv .venv

# An install compiles the kernels too.
.venv/.base .venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet "Cython>=3.1" "setuptools>=77"
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter-out base,$*),[$*])"
	@touch $@ .venv/.kernels

.venv/.kernels: $(KERNELS)
	$(BIN)/python setup.py --quiet build_ext --inplace
	@touch $@
