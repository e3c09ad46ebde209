PYTHON ?= python3
TEST_VENV ?= .venv-test
TEST_EXTRAS ?= test
PYTEST_ARGS ?= -m "not slow"

.PHONY: demo site test

# A stamp file for each environment, so that an install that failed is tried again.
.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install --quiet --editable .
	touch $@

$(TEST_VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(TEST_VENV)
	$(TEST_VENV)/bin/python -m pip install --quiet --editable ".[$(TEST_EXTRAS)]"
	touch $@

site: $(TEST_VENV)/installed
	$(TEST_VENV)/bin/python -m pip install --quiet --editable ".[site]"
	NO_MKDOCS_2_WARNING=1 $(TEST_VENV)/bin/python -m mkdocs build --strict

demo: .venv-demo/installed
	.venv-demo/bin/hhjax fit examples/outbreak.csv --out demo-output --overwrite

test: $(TEST_VENV)/installed
	$(TEST_VENV)/bin/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile $(PYTEST_ARGS)
