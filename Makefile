# GNU Radio's bindings belong to the system's Python, which need not be the first on PATH.
SYSTEM_PYTHON ?= /usr/bin/python3
BIN := .venv/bin

.PHONY: demo watch test lint check-install check-radios check-tag setup setup-dev clean

demo: setup
	@mkdir -p out
	$(BIN)/bsn simulate docs/demo.toml --frames 300 --seed 1 --readings out/readings.jsonl \
		--allocation out/allocation.csv --report out/report.html
	@echo "The last readings in out/readings.jsonl:"
	@tail -n 3 out/readings.jsonl
	@echo "Open out/report.html for the whole run."

watch: setup
	@(sleep 4; [ -z "$$DISPLAY$$WAYLAND_DISPLAY" ] || xdg-open http://127.0.0.1:8080/) >/dev/null 2>&1 &
	$(BIN)/bsn simulate docs/demo.toml --frames 5000 --seed 1 --web 8080 --realtime \
		--readings /dev/null

test: setup-dev lint
	$(BIN)/python -m pytest -q -n 2

lint: setup-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-install: setup
	SYSTEM_PYTHON=$(SYSTEM_PYTHON) bash scripts/check-install.sh

check-radios: setup-dev
	bash scripts/check-radios.sh

check-tag: setup
	bash scripts/check-tag.sh

setup: .venv/.setup
setup-dev: .venv/.setup-dev

.venv/.setup: pyproject.toml scripts/setup.sh
	SYSTEM_PYTHON=$(SYSTEM_PYTHON) bash scripts/setup.sh
	@touch $@

.venv/.setup-dev: pyproject.toml scripts/setup.sh
	SYSTEM_PYTHON=$(SYSTEM_PYTHON) bash scripts/setup.sh dev
	@touch .venv/.setup $@

# Compiled kernels are cached beside the source.
clean:
	find bsn_rx allocator -name __pycache__ -prune -exec rm -r {} +
	rm -rf build out
