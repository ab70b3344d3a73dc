BIN := .venv/bin
DEMO := runs/demo-$(shell date +%Y%m%d-%H%M%S)

.PHONY: demo setup test lint lock

demo: .venv/.basic  ## All six schemes on the Gulf data; needs no system package
	$(BIN)/sdr-otac study demo --out $(DEMO)

setup: .venv/.full  ## Radio libraries, GNU Radio and test tools

test: lint  ## Lint, types and every test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

lint: .venv/.full
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lock: .venv/.basic  ## Move the locks in requirements/ to the newest versions
	scripts/lock.sh --upgrade

.venv/.basic: pyproject.toml requirements/demo.txt
	scripts/setup.sh basic

.venv/.full: pyproject.toml requirements/test.txt scripts/setup.sh
	scripts/setup.sh full
