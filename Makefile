PYTHON ?= python3

.PHONY: run test

# Each run gets a folder of its own, so that none overwrites another.
run: .venv/installed
	.venv/bin/tieline compare --out results/$$(date +%Y%m%d-%H%M%S)-compare

# The tests have an environment of their own, because only they need PyTorch.
test: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports
	.venv-test/bin/python -m tests.support.stand_in
	.venv-test/bin/pytest

.venv/installed: EXTRAS =
.venv-test/installed: EXTRAS = [test,train,optimality]
%/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tieline needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv $*
	$*/bin/pip install --quiet --editable '.$(EXTRAS)'
	touch $@
