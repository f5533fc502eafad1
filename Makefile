PYTHON ?= python3
FUZZ_SECONDS ?= 600
PYTHONS ?= 3.11 3.13

BIN := .venv/bin
KERNELS := $(shell find src -name '*.pyx' -o -name '*.pxd')
# A folder's time changes when a kernel is deleted.
BUILT_FROM := $(KERNELS) $(shell find src/sparsense -name '*.h' -o -type d ! -name __pycache__)
# The benchmarks race these releases.
FIRST := build/release-30cc11f/bin/python
LAST := build/release-469370b/bin/python
# Tools start other tools by name.
export PATH := $(CURDIR)/$(BIN):$(PATH):/usr/sbin

.PHONY: demo test lint bench docs fuzz dist check-dist clean build
.NOTPARALLEL:

demo: .venv/.base build
	$(BIN)/python examples/traffic.py
	$(BIN)/python examples/photo.py demo-output

test: lint build
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@$(BIN)/cython-lint $(KERNELS)
	$(BIN)/mypy --strict src
	$(BIN)/lint-imports

bench: .venv/.bench build $(FIRST) $(LAST)
	@.ci/install bart gawk mariadb-client-core mariadb-server-core postgresql || echo "The rows that need them will be skipped."
	if [ -x $(FIRST) ]; then export FIRST_RELEASE_PYTHON="$(CURDIR)/$(FIRST)"; fi; \
	if [ -x $(LAST) ]; then export LAST_RELEASE_PYTHON="$(CURDIR)/$(LAST)"; fi; \
	$(BIN)/python -m benchmarks $(ONLY)

docs: .venv/.docs build
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "To read and search it: python3 -m http.server --bind 127.0.0.1 --directory site"

fuzz: .venv/.fuzz
	$(BIN)/python -m tools.sanitize $(ONLY) --seconds $(FUZZ_SECONDS) --skip $(SKIP)

# The wheel is built from the sdist, which proves the sdist whole.
dist: .venv/.release
	rm -rf dist src/*.egg-info/SOURCES.txt
	$(BIN)/python -m build --quiet --no-isolation
	if [ "$$(uname)" = Linux ]; then \
		$(BIN)/auditwheel repair --wheel-dir dist dist/*-linux_*.whl && rm dist/*-linux_*.whl; fi

check-dist: .venv/.release
	$(BIN)/python -m tools.check_dist $(ONLY) --pythons $(PYTHONS)

clean:
	rm -rf .venv build dist site demo-output src/*.egg-info
	find src \( -name '*.so' -o -name '*.c' -o -name '*.pyc' \) -delete

.venv/.builder: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "Cython>=3.1" "setuptools>=77"
	@touch $@

.venv/.kernels: setup.py $(BUILT_FROM) | .venv/.builder
	$(BIN)/python setup.py --quiet build_ext --inplace $(if $(filter setup.py,$?),--force)
	@touch $@

# pip would compile bytecode on one core, and for every package's own tests too.
.venv/.base .venv/.dev .venv/.bench .venv/.docs .venv/.fuzz: .venv/.%: .venv/.builder | .venv/.kernels
	$(BIN)/python -m pip install --quiet --no-compile --no-build-isolation \
		--editable ".$(if $(filter-out base,$*),[$*])"
	@$(BIN)/python -W ignore -m compileall -qq -j 0 -x /tests/ .venv/lib || true
	@touch $@

.venv/.release: .venv/.builder
	$(BIN)/python -m pip install --quiet "build>=1.4" "auditwheel>=6.4; sys_platform == 'linux'" \
		"patchelf>=0.17; sys_platform == 'linux'"
	@touch $@

# Where Python may not write bytecode, each command would otherwise compile our sources anew.
build: .venv/.kernels
	@$(BIN)/python -m compileall -q src

build/release-%/bin/python:
	@if git cat-file -e $* 2>/dev/null; then \
		echo "Installing release $* in build/release-$*." && \
		$(BIN)/python -m venv --clear build/release-$* && \
		git archive --output build/release-$*/source.tar.gz --prefix sparsense/ $* && \
		$@ -m pip install --quiet build/release-$*/source.tar.gz || { rm -rf build/release-$*; false; }; \
	else echo "Skipping the races with release $*, which is not in this copy's history."; fi
