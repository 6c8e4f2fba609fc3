PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# Only the model's file is needed, and not the torch that its package asks for.
SPEECH_MODEL := $(INSTALL) --no-deps silero-vad

.PHONY: demo test lint guard train test-oldest

demo: .venv/run-ready
	$(BIN)/rtloc demo --dashboard $(ARGS)

test: .venv/dev-ready
	$(BIN)/pytest -n 2 $(ARGS)

lint: .venv/dev-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

guard: .venv/dev-ready
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.guard $(ARGS)

train: .venv/dev-ready
	OPENBLAS_NUM_THREADS=1 MALLOC_TOP_PAD_=268435456 $(BIN)/python -m training $(ARGS)

# The tests, with every run-time dependency at the lower bound that pyproject.toml states.
test-oldest:
	$(PYTHON) -m venv --clear build/oldest
	sed -n '/^dependencies/,/^]/s/.*"\(.*\)>=\(.*\)".*/\1==\2/p' pyproject.toml > build/oldest.txt
	build/oldest/bin/python -m pip install --quiet -c build/oldest.txt -e '.[dev]'
	build/oldest/bin/python -m pip install --quiet --no-deps silero-vad
	build/oldest/bin/pytest -n 2 $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/run-ready: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[speech]'
	$(SPEECH_MODEL)
	@touch $@

.venv/dev-ready: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	$(SPEECH_MODEL)
	@touch $@ .venv/run-ready
