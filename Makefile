BIN := .venv/bin
DEMO := runs/demo-$(shell date +%Y%m%d-%H%M%S)

.PHONY: demo setup test lint

demo: .venv/.basic  ## All six schemes on the Gulf data; needs no system package
	$(BIN)/sdr-otac study demo --out $(DEMO)

setup: .venv/.full  ## Radio libraries, GNU Radio and test tools

test: lint  ## Lint, types and every test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile

lint: .venv/.full
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/.basic: pyproject.toml
	scripts/setup.sh basic

.venv/.full: pyproject.toml scripts/setup.sh
	scripts/setup.sh full
