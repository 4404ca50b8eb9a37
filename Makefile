PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# With TOOLS_PYTHON, the linters and the tests that need torch get an environment of their own.
TOOLS := $(if $(TOOLS_PYTHON)$(wildcard .venv-tools),.venv-tools,$(VENV))
REQUIREMENTS := pyproject.toml requirements.txt requirements-vehicle.txt constraints.txt
BUILD_INPUTS := $(REQUIREMENTS) setup.py CMakeLists.txt package.xml \
	$(wildcard msg/* srv/* action/* scripts/* launch/*.py config/* examples/*.*)
# Ubuntu 22.04's numpy, and the last releases that take it. A test gives the vehicle's nodes these.
OLD_NUMPY := numpy==1.21.5 scipy==1.10.1 contourpy==1.2.1

# One more than a small machine's cores, since the nodes' tests often wait.
WORKERS ?= 3

# DDS multicasts to the local network unless it is told not to.
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
# Inherited from another environment, this would keep the ROS wheels from finding their libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
# With this, each of the hundreds of processes that the build and the tests start compiles anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo test quick test-main test-torch test-sitl lint docs constraints

setup: $(VENV)/.compiled

demo: setup
	rm -rf build/demo
	$(BIN)/kcov sim examples/campus.geojson -o build/demo --signal wifi --bystanders 4 --team 2

ifeq ($(TOOLS),$(VENV))
test: lint setup
	$(BIN)/pytest -n $(WORKERS) --dist worksteal $(PYTEST_ARGS)
else
test: test-main test-torch lint
endif

test-main: setup $(VENV)/.test-interfaces
	$(BIN)/pytest -n $(WORKERS) --dist worksteal -m "not torch" $(PYTEST_ARGS)

quick: setup $(VENV)/.test-tools
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow and not torch" $(PYTEST_ARGS)

# Files are named, since the others may import ROS.
test-torch: $(TOOLS)/.test-tools
	$(TOOLS)/bin/python -m pytest -m torch $$(grep -rl --include='*.py' mark.torch test)

# Flies PX4's own firmware: PX4_BUILD=PX4-Autopilot/build/px4_sitl_default. Skips without one.
test-sitl: setup $(VENV)/.test-tools
	KCOV_TEST_PX4_BUILD="$(PX4_BUILD)" $(BIN)/pytest -v -rs test/sitl $(PYTEST_ARGS)

lint: $(TOOLS)/.test-tools $(VENV)/.installed
	$(TOOLS)/bin/ruff check .
	$(TOOLS)/bin/ruff format --check .
	$(TOOLS)/bin/mypy
	$(TOOLS)/bin/lint-imports --no-cache

docs: setup
	$(BIN)/python -m kcov_ros.settings.render

# Pins what is installed now. Run it after .ci/run, so that it sees both Pythons.
constraints: $(VENV)/.test-tools $(TOOLS)/.test-tools
	$(BIN)/python .ci/pins.py $(BIN)/python $(TOOLS)/bin/python > constraints.txt

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --upgrade pip

$(VENV)/.installed: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --constraint constraints.txt --editable .
	touch $@

# pip compiles no bytecode for an editable install, and `kcov` would start slowly without it.
$(VENV)/.compiled: $(VENV)/.installed
	$(BIN)/python -m compileall -q kcov_ros
	$(BIN)/python -c "from kcov_ros.planning.pipeline import warm_up; warm_up()"
	touch $@

# The tests would build these as they run. Here it can happen beside the compiling above.
$(VENV)/.test-interfaces: $(VENV)/.test-tools
	PYTHONPATH=test $(BIN)/python -m helpers.interfaces
	touch $@

$(VENV)/.test-tools: $(VENV)/.installed
	$(BIN)/pip install --no-compile --constraint constraints.txt \
	  --group $(if $(filter $(VENV),$(TOOLS)),test,test-without-torch)
	if $(BIN)/python -V | grep -q ' 3\.10\.'; then \
	  $(BIN)/pip install --quiet --no-compile --no-deps --upgrade --target $(VENV)/numpy1 $(OLD_NUMPY); \
	fi
	touch $@

.venv-tools/.test-tools: $(REQUIREMENTS)
	test -x $(@D)/bin/pip || $(or $(TOOLS_PYTHON),python3) -m venv $(@D)
	$(@D)/bin/pip install --quiet --upgrade pip
	$(@D)/bin/pip install --quiet --no-compile --constraint constraints.txt \
	  --requirement requirements.txt --group tools
	touch $@
