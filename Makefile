PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
UV := .venv/bin/uv

.PHONY: demo test lint pins peer bench crosscheck

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	test -x $(UV) || { $(BIN)/python -m ensurepip && $(BIN)/python -m pip install --quiet uv; }
	$(UV) pip install --quiet --python $(BIN)/python -c constraints.txt -e . --group dev
	touch $@

demo: $(READY)
	rm -rf runs/demo
	$(BIN)/forebay init runs/demo/case
	$(BIN)/forebay run runs/demo/case --out runs/demo/store

test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy forebay benchmarks
	$(BIN)/lint-imports

# Refreshes constraints.txt. The lock file names registry hosts, so it is not kept.
pins:
	$(UV) export --quiet --all-extras --no-hashes --no-emit-project --no-annotate --no-header -o constraints.txt
	rm -f uv.lock

# Novomodelo needs Python 3.12, so it gets an environment of its own.
peer: $(READY)
	test -x .peer/bin/python || PYENV_VERSION=3.12:3.11 $(UV) venv --quiet --python 3.12 .peer
	$(UV) pip install --quiet --python .peer/bin/python novomodelo-python==0.23.2

bench: peer
	$(BIN)/python -m benchmarks $(PARTS)

crosscheck: peer
	$(BIN)/python -m benchmarks.crosscheck
