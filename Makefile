PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test lint bench

# Check a thesis as printed, and write its appendix to out/.
demo: $(READY)
	mkdir -p out
	$(BIN)/symasip verify suijkerbuijk-2015
	$(BIN)/symasip report suijkerbuijk-2015 -o out/suijkerbuijk-2015.tex
	@if command -v pdflatex >/dev/null; then \
		cd out && for pass in 1 2; do \
			pdflatex -no-shell-escape -interaction=batchmode suijkerbuijk-2015.tex >/dev/null || exit 1; \
		done && echo "wrote out/suijkerbuijk-2015.pdf"; \
	else echo "pdflatex is not installed, so there is no PDF"; fi

test: $(READY)
	$(BIN)/pytest -n auto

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
