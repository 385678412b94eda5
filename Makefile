PYTHON ?= python3
MODES = none,self-consumption,central,admm-cold,admm,rbf,nn,envelope,broadcast
TOOLS = .venv-test/bin

.PHONY: run check quick-tests test base-image lint lowest home-assistant

# Each run gets a folder of its own, so that none overwrites another.
run: .venv/installed
	.venv/bin/tieline compare --past-only --modes $(MODES) --transport memory \
		--out results/$$(date +%Y%m%d-%H%M%S)-compare

# mypy's first run is long and uses one core, so the tests run beside it.
check: .venv-test/installed
	$(MAKE) --jobs=2 lint quick-tests

quick-tests: .venv-test/installed
	$(TOOLS)/pytest -n auto -m "not slow and not thorough"

# Many of the slow tests wait for a deadline, so there are more workers than two cores.
test: .venv-test/installed
	$(MAKE) --jobs=2 lint base-image
	$(TOOLS)/pytest -n 7 --dist loadgroup

# What the container tests build on. It is made once on a machine, and only where Docker runs.
base-image: .venv-test/installed
	$(TOOLS)/python -m tests.support.stand_in

# The tests have an environment of their own, because only they need PyTorch.
lint: .venv-test/installed
	$(TOOLS)/ruff check --no-cache .
	$(TOOLS)/ruff format --no-cache --check .
	$(TOOLS)/mypy
	$(TOOLS)/lint-imports

# All but the slow tests, and the comparison, on the oldest libraries that pyproject.toml allows.
lowest: .venv-lowest/installed
	.venv-lowest/bin/pytest -n auto -m "not slow" -W ignore::DeprecationWarning
	.venv-lowest/bin/tieline compare --steps 4 --out .venv-lowest/results --overwrite

# Against a real Home Assistant, which needs a newer Python and about 1 GB.
HASS_BASE ?= python3.14
home-assistant: .venv-test/installed .venv-hass/bin/hass
	HASS_PYTHON=$(CURDIR)/.venv-hass/bin/python $(TOOLS)/pytest tests/tieline/test_home_assistant.py

.venv-hass/bin/hass:
	$(HASS_BASE) -m venv .venv-hass
	.venv-hass/bin/pip install --quiet homeassistant aiohasupervisor

.venv/installed: WANTED = .
.venv-test/installed: WANTED = '.[test,train,optimality,rl,grids,dask,ocpp,home-assistant]'
.venv-lowest/installed: WANTED = '.[test,ocpp,home-assistant]' $(shell $(PYTHON) tests/support/lowest.py)
%/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tieline needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv $*
	$*/bin/pip install --quiet --editable $(WANTED)
	touch $@
