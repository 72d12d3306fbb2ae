PYTHON ?= python3
BIN := .venv/bin
DEMO := out/demo
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST

.PHONY: demo test setup benchmarks

demo: setup
	rm -rf $(DEMO)/bag
	$(BIN)/dynamic-slam simulate manipulator --out $(DEMO)/bag
	@if [ -f .venv/.messages.done ]; then verb=replay; \
	else verb=run; echo "There is no ROS 2 here, so the demo uses run instead of replay."; fi; \
	set -x; $(BIN)/dynamic-slam $$verb $(DEMO)/bag --out $(DEMO) --config config/demo.yaml

test: $(BIN)/python
	$(BIN)/python tools/set_up.py test torch litert
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(BIN)/pytest

setup: $(BIN)/python
	$(BIN)/python tools/set_up.py

# make benchmarks DATA=folder [SUITES="accuracy speed"]
benchmarks: $(BIN)/python
	$(BIN)/python tools/set_up.py benchmarks torch litert
	$(BIN)/python -m benchmarks $(or $(SUITES),all) --data "$(DATA)"

# A sourced ROS keeps its Python packages in the system's folders.
$(BIN)/python:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || { \
	  sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); $$sudo apt-get update && $$sudo apt-get install --yes python3-venv; }
	$(PYTHON) -m venv $(if $(ROS_DISTRO),--system-site-packages) .venv
	touch .venv/COLCON_IGNORE
