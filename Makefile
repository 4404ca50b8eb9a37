PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
BUILD_INPUTS := pyproject.toml setup.py requirements.txt constraints.txt CMakeLists.txt package.xml \
	$(wildcard msg/* srv/* action/* scripts/* launch/*.py config/* examples/*.*)

# DDS multicasts to the local network unless it is told not to.
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
# Inherited from another environment, this would keep the ROS wheels from finding their libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: setup demo test test-sitl lint docs constraints

setup: $(VENV)/.installed

demo: setup
	rm -rf build/demo
	$(BIN)/kcov sim examples/campus.geojson -o build/demo --signal wifi --bystanders 4 --team 2 --signal wifi

test: lint
	$(BIN)/pytest -n 2 --dist worksteal $(PYTEST_ARGS)

# Flies PX4's own firmware: PX4_BUILD=PX4-Autopilot/build/px4_sitl_default. Skips without one.
test-sitl: $(VENV)/.test-tools
	KCOV_TEST_PX4_BUILD="$(PX4_BUILD)" $(BIN)/pytest -v -rs test/sitl $(PYTEST_ARGS)

lint: $(VENV)/.test-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: setup
	$(BIN)/python -m kcov_ros.settings.render

# Pin what is installed now. Torch loses its +cpu, so that the pin holds for any index.
constraints: $(VENV)/.test-tools
	{ echo "# What CI installs. Written by \`make constraints\`."; \
	  $(BIN)/pip list --format=freeze --exclude-editable --exclude pip | sed 's/+cpu$$//'; \
	} > constraints.txt

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --upgrade pip

$(VENV)/.installed: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --constraint constraints.txt --editable .
	$(BIN)/python -c "from kcov_ros.planning.pipeline import warm_up; warm_up()"
	touch $@

$(VENV)/.test-tools: $(VENV)/.installed
	$(BIN)/pip install --constraint constraints.txt --group test
	touch $@
