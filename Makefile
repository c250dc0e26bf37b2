# Each target builds the pinned environment that it needs.

PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
SOURCES := $(shell find dun_slam -name "*.py")

# About a minute of CPU in all: no nodes, no command line and no long drives.
QUICK := $(addprefix test/, config estimators evaluation files geometry graph inference io mapping \
	maps pipeline tracking vision promises/test_library.py promises/test_stored_files.py \
	test_imports.py test_package.py) --ignore test/estimators/monoslam

# Each node of a test is a new process, which without bytecode spends seconds on imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo check test lint bench lock

demo: .venv/compiled
	$(BIN)/dun-slam demo --out out/demo

check: lint .venv/compiled
	$(BIN)/python -m pytest -n 2 --dist loadfile $(QUICK)

# More workers than two cores, since the tests of the nodes spend much of their time waiting.
test: .venv/compiled .venv/tf
	$(BIN)/python -m pytest -n 4 --dist loadfile --no-loadscope-reorder

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The peers and the speed targets. ONLY="NAME ..." runs other benchmarks instead, and ONLY=all all.
bench: .venv/compiled .venv/bench .venv/orb_slam3/installed
	$(BIN)/python -m benchmarks.all $(ONLY)

# The ROS wheels exist for Linux x86-64 only. Without them the demo runs offline.
.venv/installed: requirements/dev.txt requirements/ros.txt setup.py
	$(PYTHON) -m venv .venv
	$(PIP) -r requirements/dev.txt
	$(PIP) --only-binary ":all:" -r requirements/ros.txt \
		|| echo "ROS 2 cannot be installed here; going on without it."
	$(PIP) --no-deps --editable .
	touch $@

# No wheel has tf2_msgs or bond, so they are generated, with CMake and a C++ compiler.
.venv/tf: requirements/tf.txt | .venv/installed
	$(PIP) --only-binary ":all:" -r $< && $(BIN)/python test/support/make_messages.py && touch $@ \
		|| echo "tf2_msgs and bond cannot be generated here; their tests are left out."

.venv/bench: requirements/bench.txt | .venv/installed
	$(PIP) -r $< && touch $@ || echo "GTSAM cannot be installed here; iSAM2 is left out."

# ORB-SLAM3 is under the GPL. It has its own environment, and runs only as a process of its own.
.venv/orb_slam3/installed: requirements/orb_slam3.txt | .venv/installed
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check --only-binary ":all:" -r $< \
		&& touch $@ || echo "ORB-SLAM3 cannot be installed here; it is left out."

.venv/compiled: .venv/installed $(SOURCES)
	$(BIN)/dun-slam compile
	touch $@

# Needs uv. In this order, since each file is held to the pins of those before it.
lock:
	for name in dev ros tf bench orb_slam3; do uv pip compile --quiet --universal \
		--python-version 3.10 --no-header --no-annotate requirements/$$name.in \
		-o requirements/$$name.txt; done
	uv pip compile --quiet --python-version 3.10 --python-platform linux --resolution lowest-direct \
		--no-header --no-annotate --all-extras setup.py requirements/oldest.in -o requirements/oldest.txt
