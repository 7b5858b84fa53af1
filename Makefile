PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-long test-oldest lint docs reproduce validate bench banks networks

demo: $(VENV)/.installed
	$(BIN)/dipole-infer demo --out demo --overwrite

# Many tests start the package afresh, which is slow where Python may not write bytecode itself.
test: MARKED := not long
test-long: MARKED := long
test test-long: $(VENV)/.installed-test
	$(BIN)/python -m compileall -q dipole_infer
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile -m "$(MARKED)" $(TESTS)

# The tests, with every dependency at the lower bound that pyproject.toml declares. Old
# libraries call what their own newer dependencies have deprecated.
test-oldest:
	$(PYTHON) -m venv $(VENV)-oldest
	sed -nE 's/^ +"([a-z0-9-]+)>=([0-9.]+)".*/\1==\2/p' pyproject.toml > $(VENV)-oldest/bounds.txt
	$(VENV)-oldest/bin/python -m pip install --quiet -c $(VENV)-oldest/bounds.txt --editable ".[test]"
	$(VENV)-oldest/bin/python -m pytest -W ignore::DeprecationWarning $(TESTS)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build --strict

reproduce: $(VENV)/.installed
	$(BIN)/python examples/paper/tables.py reproduction
	$(BIN)/python examples/paper/figures.py reproduction

# The checks that are too long for the test suite. They use its simulators.
validate: export PYTHONPATH := tests
validate: export DIPOLE_INFER_POOLS := calibration/pools
validate: $(VENV)/.installed-bench
	$(BIN)/dipole-infer calibrate --out calibration --overwrite
	$(BIN)/dipole-infer calibrate --kinematics full --out calibration/full --overwrite
	$(BIN)/python benchmarks/convergence.py
	$(BIN)/python benchmarks/cuts.py
	$(BIN)/python benchmarks/guards.py
	$(BIN)/python benchmarks/own_mocks.py
	$(BIN)/python benchmarks/false_information.py
	$(BIN)/python benchmarks/calibration_faults.py
	$(BIN)/python benchmarks/calibration_pulls.py
	$(BIN)/python benchmarks/uneven_exposure.py
	$(BIN)/python benchmarks/localisation.py
	$(BIN)/python benchmarks/against_bayestar.py
	$(BIN)/dipole-infer calibrate --model et-2l --out calibration/et-2l --overwrite
	$(BIN)/python benchmarks/optimal_weights.py
	$(BIN)/python benchmarks/user_tables.py
	$(BIN)/python benchmarks/density_dipole.py
	$(BIN)/python benchmarks/hosts.py

bench: export PYTHONPATH := tests
bench: $(VENV)/.installed-bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/detector_speed.py

# The figure and the table of docs/detectors.md, and the table of docs/hosts.md.
networks: $(VENV)/.installed
	$(BIN)/python examples/networks.py docs/networks.png
	$(BIN)/python examples/follow_up.py

# The waveform table and the banks that the package ships.
banks: $(VENV)/.installed-banks
	$(BIN)/python -m dipole_infer.data.write_waveform_table
	rm -f dipole_infer/data/banks/*
	$(BIN)/python -m dipole_infer.data.write_banks

$(VENV)/.installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
