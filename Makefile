# Each target makes the environment it needs in .venv. Name another interpreter with `make PYTHON=/path/to/python`.
VENV ?= .venv
BIN := $(VENV)/bin
# The work is spread over processes and chains; threaded linear algebra on top of that only competes with them.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

.PHONY: demo test lint docs pictures released pinned bench studies calibrate figures
.PRECIOUS: $(VENV)/.has-%

demo: $(VENV)/.has-core
	$(BIN)/bayes-shm demo

# glibc is told to keep the memory of large arrays, since asking the system for it again takes a tenth of the time.
test: $(VENV)/.has-test
	$(ONE_THREAD) MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=1073741824 \
		$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build --strict

# Rerun the code in the manual, and rewrite its printed outputs and pictures: make pictures ARGS="docs/pod.md README.md".
pictures: $(VENV)/.has-test
	$(ONE_THREAD) $(BIN)/python -m docs.tools.refresh $(ARGS)

released: $(VENV)/.has-released
	$(ONE_THREAD) $(BIN)/python .ci/released.py $(ARGS)

# Hold a refactoring to the seeded outputs of an earlier commit: make pinned ARGS=main.
pinned: $(VENV)/.has-core
	$(ONE_THREAD) $(BIN)/python .ci/pinned.py $(ARGS)

bench: $(VENV)/.has-bench
	for script in benchmarks/speed_*.py; do $(BIN)/python $$script || exit 1; done

studies: $(VENV)/.has-bench
	for script in benchmarks/study_*.py; do $(BIN)/python $$script || exit 1; done

calibrate: $(VENV)/.has-bench
	$(ONE_THREAD) $(BIN)/python benchmarks/calibrate.py $(ARGS)

figures: $(VENV)/.has-core
	$(BIN)/python benchmarks/publish.py

$(BIN)/python:
	PYTHON="$(PYTHON)" sh .ci/make-venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter core,$*),,[$*])"
	touch $@
