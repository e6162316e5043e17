PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test soak lint bench

# Audit the five sources, and write their appendices to out/: as HTML, and where there is TeX as PDF too.
SOURCES := $(basename $(notdir $(wildcard derivations/*.toml)))
FORMATS := html $(if $(shell command -v pdflatex),pdf)

demo: $(READY)
	@mkdir -p out
	@$(MAKE) --no-print-directory -j2 $(addprefix audit-,$(SOURCES))

audit-%:
	@echo "auditing $*"
	@$(BIN)/symasip report $* $(foreach format,$(FORMATS),-o out/$*.$(format))

test: $(READY)
	$(BIN)/pytest -n auto

# Random chains against an independent reference. Choose others with `make soak COUNT=500 FIRST=2000`.
COUNT ?= 2000
FIRST ?= 0
JOBS ?= 2

soak: $(READY)
	$(BIN)/python tests/conformance/soak.py --count $(COUNT) --first $(FIRST) --jobs $(JOBS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/pip install --quiet -e ".[bench]"
	$(BIN)/python -m benchmarks

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -e ".[dev]"
	touch $@
