PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)-lowest
PEERS := $(VENV)/peers
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# The tests import a small part of their large packages, and Python compiles that part on first use.
INSTALL_FOR_TESTS := $(INSTALL) --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-all test-lowest extras lint format docs perf fuzz

run: $(VENV)/.base
	$(BIN)/bench run humaneval --repeats 5 --use-sandbox $(ARGS)

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 3 --dist worksteal $(ARGS)

test-all: extras $(PEERS)/.trl
	$(BIN)/pytest -m "" $(ARGS)

test-lowest: $(LOWEST)/.dev
	$(LOWEST)/bin/pytest --numprocesses 3 --dist worksteal $(ARGS)

extras: $(VENV)/.extras $(VENV)/harbor $(VENV)/opencompass $(PEERS)/.clients

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.lint
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format --quiet .

docs: $(VENV)/.dev
	$(BIN)/bench list --markdown > docs/benchmarks.md

perf: $(VENV)/.dev
	$(BIN)/python -m perf $(ARGS)

fuzz: $(VENV)/.dev
	$(INSTALL) atheris==3.0.0
	$(BIN)/python -m tests.fuzz $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

# `dev` leaves out `mcp`, whose SDK needs a newer pydantic than our lower bound.
$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL_FOR_TESTS) --editable '.[dev,mcp]'
	@touch $@ $(VENV)/.base

$(VENV)/.lint: $(VENV)/.dev
	$(INSTALL_FOR_TESTS) --editable '.[lint]'
	@touch $@

$(VENV)/.extras: $(VENV)/.dev
	$(INSTALL_FOR_TESTS) --editable '.[image,local,ray]'
	@touch $@

# Its model of a trajectory checks ours. That part runs on Python 3.11, and needs only pydantic.
$(VENV)/harbor: | $(BIN)/python
	$(INSTALL_FOR_TESTS) --no-deps --ignore-requires-python --target $@ harbor==0.26.0

# A test reads its source for the private names that our driver uses.
$(VENV)/opencompass: | $(BIN)/python
	$(INSTALL_FOR_TESTS) --no-deps --target $@ opencompass==0.5.4

# The trackers, MTEB, and the tools that the service is tried with.
# They see our packages, and cannot change them.
$(PEERS)/.clients: | $(VENV)/.extras
	$(PYTHON) -m venv --clear $(PEERS)
	$(BIN)/python -c 'import site; print(f"import site; site.addsitedir({site.getsitepackages()[0]!r})")' \
		> "$$($(PEERS)/bin/python -c 'import site; print(site.getsitepackages()[0])')/bench.pth"
	$(PEERS)/bin/python -m pip install --quiet --no-compile \
		'ms-enclave[docker]==0.0.8' sandbox-fusion==0.3.7 schemathesis==4.32.5 \
		alembic==1.20.1 mlflow-skinny==3.19.0 tensorboard==2.22.0 wandb==0.32.0 \
		mteb==2.28.6 sentence-transformers==6.3.0
	$(PEERS)/bin/python -m pip install --quiet --no-compile --no-deps --ignore-requires-python verl==0.9.1
	@touch $@

$(PEERS)/.trl: $(PEERS)/.clients
	$(PEERS)/bin/python -m pip install --quiet --no-compile --no-warn-conflicts trl==1.21.0
	@touch $@

# Each direct dependency at its lower bound, and the SQLAlchemy that LiteLLM's proxy needs.
$(LOWEST)/.dev: pyproject.toml | $(VENV)/.dev
	$(PYTHON) -m venv --clear $(LOWEST)
	echo 'sqlalchemy<2.1' | $(BIN)/uv pip compile pyproject.toml --quiet --extra anthropic --extra xlsx \
		--python $(LOWEST) --resolution lowest-direct --constraint - > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --constraint $(LOWEST)/constraints.txt \
		--editable '.[dev]'
	@touch $@
