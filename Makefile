# Each target sets up .venv by itself. The install is editable, so Python sources are live and
# the generated messages lie beside them; it is redone when anything else that it reads changes.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
GENERATED := ddcs_ros/msg/__init__.py
BUILD_INPUTS := CMakeLists.txt package.xml pyproject.toml requirements.txt setup.py \
	action msg $(wildcard action/* cmake/* msg/*)

# .venv brings its own ROS, which must not mix with a sourced one or with another environment's.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
ifdef ROS_DISTRO
unexport AMENT_PREFIX_PATH CMAKE_PREFIX_PATH COLCON_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH
unexport RMW_IMPLEMENTATION ROS_DISTRO
endif

.PHONY: demo test test-graph test-offline lint docs clean

demo: $(VENV)/.installed
	@$(BIN)/ddcs demo $(ARGS)

# The tests over DDS run in real time, and mostly wait. The others take what they leave of the cores.
test: $(VENV)/.installed-dev
	@$(BIN)/python -m compileall -q ddcs_ros
ifdef ARGS
	@$(BIN)/pytest $(ARGS)
else
	@$(MAKE) --no-print-directory --jobs 2 --keep-going --output-sync test-graph test-offline
endif

# A run that refuses its data because the computer held it up is tried again. No other failure is.
test-graph: $(VENV)/.installed-dev
	@$(BIN)/pytest --numprocesses 2 --dist loadfile test/graph \
		--reruns 2 --only-rerun "which cut the data into short runs" -raR

test-offline: $(VENV)/.installed-dev
	@nice -n 19 $(BIN)/pytest --numprocesses auto --dist worksteal --ignore test/graph

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# mkdocstrings looks for ruff on PATH, to lay out the signatures.
docs: $(VENV)/.installed-dev
	@PATH="$(abspath $(BIN)):$$PATH" mkdocs build

clean:
	rm -rf $(VENV) build dist site *.egg-info ddcs_ros/action ddcs_ros/msg ddcs_ros/*.so

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed-dev: EXTRAS := [dev,docs,mujoco]
$(VENV)/.installed $(VENV)/.installed-dev: $(BUILD_INPUTS) $(if $(wildcard $(GENERATED)),,missing) | $(BIN)/pip
	@echo "Installing into $(VENV) and compiling the messages; this takes a few minutes." >&2
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable ".$(EXTRAS)"
	@touch $(VENV)/.installed $@

.PHONY: missing
