# `make demo` and `make test` each work alone. PYTHON picks the interpreter, 3.11 or later.
PYTHON ?= python3
VERSION := $(shell $(PYTHON) -c 'import sys; sys.version_info < (3, 11) or print("%d.%d" % sys.version_info[:2])')
ifeq ($(VERSION),)
$(error bayesego needs Python 3.11 or later, and `$(PYTHON)` is not that. Try: make PYTHON=python3.12)
endif
VENV := .venv-$(VERSION)
BIN := $(VENV)/bin
# The tests start many processes, and each would compile every module that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long test-slow lint docs figures clean

demo: $(VENV)/installed
	@if command -v ngspice >/dev/null; then \
	    $(BIN)/bayesego optimize studies/examples/settling/spec.toml --campaign demo/settling.db; \
	else \
	    echo "ngspice is missing, so this runs a built-in problem in place of the circuit."; \
	    echo "Install it with 'sudo apt-get install ngspice' or 'brew install ngspice'."; \
	    $(BIN)/bayesego optimize --problem spike4 --budget 100 --seed 0 --campaign demo/spike4.db; \
	fi

test: $(VENV)/installed-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 \
	    --dist loadfile --no-loadscope-reorder $(ARGS)

test-long: $(VENV)/installed-test
	$(MAKE) test ARGS="-m '(example or proof) and not slow' --dist load $(ARGS)"

test-slow: $(VENV)/installed-test
	$(MAKE) test ARGS="-m slow $(ARGS)"

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: $(VENV)/installed-test
	$(BIN)/mkdocs build --strict

# studies/README.md explains it. PEERS names an interpreter that already has the peers' packages.
PEERS ?= $(VENV)-figures/bin/python
figures: $(if $(filter file,$(origin PEERS)),$(VENV)-figures/installed)
	$(PEERS) -m studies.figures $(STUDY) $(if $(ROUNDS),--rounds $(ROUNDS)) $(ARGS)

clean:
	rm -rf .venv-* demo site

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	@echo "Installing bayesego into $(VENV); this takes a minute."
	$(BIN)/pip install --quiet --editable .
	touch $@

# uv is minutes quicker, but does not read pip's settings, which some networks need.
$(VENV)/installed-test: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable '.[test]' \
	    || $(BIN)/pip install --quiet --editable '.[test]'
	touch $(VENV)/installed $@

$(VENV)-figures/installed: pyproject.toml studies/requirements.txt
	$(PYTHON) -m venv $(@D)
	@echo "Installing bayesego and its peers into $(@D); with PyTorch, this takes several minutes."
	$(@D)/bin/pip install --quiet --editable . --requirement studies/requirements.txt
	$(@D)/bin/pip install --quiet --no-deps otbenchmark==0.2.1
	touch $@
