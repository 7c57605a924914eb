PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
UV := .venv/bin/uv
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal
# Tests that reach every layer, and need no server or browser.
QUICK := tests/case tests/sddp tests/components/test_rules.py tests/hydrology/test_model.py \
	tests/pipeline/test_simulation.py tests/results/test_stale.py tests/results/test_water_values.py

ENGINE ?= $(shell docker info >/dev/null 2>&1 && echo docker || echo buildah)
TARGET ?= steps
DECKS ?= no
KUBERNETES := kubernetes-server=1.34.3 kubernetes-client=1.34.3 kubernetes-helm=4.2.0 etcd=3.4.16

.PHONY: demo tools test quick layout lint docs image check-images pins peer bridge bench crosscheck

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	test -x $(UV) || { $(BIN)/python -m ensurepip && $(BIN)/python -m pip install --quiet uv; }
	$(UV) pip install --quiet --python $(BIN)/python -c constraints.txt -e . --group dev
	touch $@

demo: $(READY)
	rm -rf runs/demo
	$(BIN)/forebay init runs/demo/case
	$(BIN)/forebay run runs/demo/case --out runs/demo/store
	$(BIN)/forebay report runs/demo/store

# Links a program from conda-forge into the environment: $(call fetch,PROGRAM,PACKAGE).
fetch = test -x $(BIN)/$(1) || command -v $(1) >/dev/null || { command -v micromamba >/dev/null && \
	micromamba create -qy -p "$(CURDIR)/.venv/$(2)" -c conda-forge $(2) && ln -sf ../$(2)/bin/$(1) $(BIN)/$(1); }

# These go into .venv, where they can be had. The tests that need them say so.
tools: $(READY)
	@$(call fetch,weed,seaweedfs) || echo "Without SeaweedFS, the tests of S3 cannot run."
	@$(call fetch,actionlint,actionlint) || echo "Without actionlint, the workflow is not checked."
	@test -x .venv/kubernetes/bin/kube-apiserver || { command -v micromamba >/dev/null && \
		micromamba create -qy -p "$(CURDIR)/.venv/kubernetes" --override-channels -c conda-forge $(KUBERNETES); } || \
		echo "Without Helm and a Kubernetes control plane, the tests of the chart cannot run."
	@$(MAKE) --no-print-directory bridge || echo "Without novomodelo-bridge, the tests of decks cannot run."

test: tools
	$(PYTEST)

quick: $(READY)
	$(BIN)/ruff check .
	$(PYTEST) $(QUICK)

# Static analysis cannot follow flows/ and tasks/ into the package, so it gets a copy laid out as it.
layout:
	rm -rf build/typed && mkdir -p build/typed
	cp -rp forebay benchmarks pyproject.toml build/typed && cp -rp flows tasks build/typed/forebay

lint: $(READY) layout
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/typed && ../../$(BIN)/mypy --cache-dir ../../.mypy_cache forebay benchmarks
	cd build/typed && ../../$(BIN)/lint-imports --no-cache
	$(BIN)/hadolint containers/Containerfile

# The manual as a site, in build/site. A broken link or a failing notebook stops it.
docs: $(READY) layout
	OPENBLAS_NUM_THREADS=1 $(BIN)/mkdocs build --strict

# TARGET is steps, prefect or mpi. DECKS=yes adds the converter of NEWAVE and DECOMP decks.
image:
	$(ENGINE) build $(IMAGE_FLAGS) --build-arg DECKS=$(DECKS) -f containers/Containerfile --target $(TARGET) -t forebay:$(TARGET) .

# Builds all three with buildah, and runs the job of each.
check-images:
	DECKS=$(DECKS) BASE=$(BASE) bash containers/check.sh build/images

# Refreshes constraints.txt. The lock file names registry hosts, so it is not kept.
pins:
	$(UV) export --quiet --all-extras --no-hashes --no-emit-project --no-annotate --no-header -o constraints.txt
	rm -f uv.lock

# Novomodelo needs Python 3.12, so it gets an environment of its own.
peer: $(READY)
	test -x .peer/bin/python || PYENV_VERSION=3.12:3.11 $(UV) venv --quiet --python 3.12 .peer
	$(UV) pip install --quiet --python .peer/bin/python novomodelo-python==0.23.2

# So does its converter of decks, which brings Novomodelo along. Forebay finds the link beside itself.
bridge: $(READY)
	test -x .venv/bridge/bin/python || PYENV_VERSION=3.12:3.11 $(UV) venv --quiet --python 3.12 .venv/bridge || \
		micromamba create -qy -p "$(CURDIR)/.venv/bridge" -c conda-forge python=3.12
	$(UV) pip install --quiet --compile-bytecode --python .venv/bridge/bin/python novomodelo-bridge==0.23.2
	ln -sf ../bridge/bin/novomodelo-bridge $(BIN)/novomodelo-bridge

bench: peer bridge
	$(BIN)/python -m benchmarks $(PARTS)

crosscheck: peer
	$(BIN)/python -m benchmarks.crosscheck
