PYTHON ?= python3
BIN := .venv/bin
# Tests run in several processes, so each keeps to one BLAS thread.
ONE_THREAD := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1

.PHONY: book check demo notebook test test-newest test-oldest lab export lint

demo: .venv/has-core
	MPLBACKEND=agg $(BIN)/python examples/demo.py

# The quick loop. `make test` also runs what this leaves out.
check: lint
	@$(ONE_THREAD) $(BIN)/pytest -q -n auto --maxprocesses 4 -m "not many_fits and not slow" \
		--ignore tests/explore/test_browser.py

# One notebook, as in: make notebook NB=nbs/results/09_fit.ipynb
notebook: .venv/has-dev
	@test -f "$(NB)" || { echo "Name a notebook, as in: make notebook NB=nbs/options.ipynb"; exit 1; }
	$(ONE_THREAD) $(BIN)/nbdev-test "$(NB)" --n-workers 0

test: .venv/has-dev
	@$(ONE_THREAD) $(BIN)/pytest -q -n auto --maxprocesses 4
	@mkdir -p build
	@$(ONE_THREAD) $(BIN)/nbdev-test --do-print >build/notebooks.log 2>&1 \
		|| { cat build/notebooks.log; exit 1; }
	@echo "$$(grep -o -- '- Completed' build/notebooks.log | wc -l) notebooks ran"

# The two ends of the range get environments of their own. They look for changes in the libraries, so
# they leave the slow checks of the statistics to `make test`. The dev extras hold back only pandas,
# so the newest end also leaves out what mostly sees bare arrays.
SKIP_newest := model optimize estimation inference study chunked selection
test-newest test-oldest: test-%: .venv/%/ready
	$(ONE_THREAD) .venv/$*/bin/pytest -q -m "not many_fits" $(SKIP_$*:%=--ignore tests/%) \
		--ignore tests/explore/test_browser.py --ignore tests/test_course.py

.venv/newest/ready: settings.ini setup.py | $(BIN)/python
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --editable '.[test]'
	touch $@

.venv/oldest/ready: settings.ini setup.py | $(BIN)/python
	$(PYTHON) -m venv --clear $(@D)
	grep -oE '[^ ]+>=[0-9.]+' settings.ini | sed -E 's/\[.*\]//; s/>=/==/' >$(@D)/minimums.txt
	$(@D)/bin/pip install --quiet --constraint $(@D)/minimums.txt --editable '.[test]'
	touch $@

lab: .venv/has-lab
	$(BIN)/jupyter lab --notebook-dir=. nbs/index.ipynb $(LAB_OPTIONS)

book: .venv/has-book
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/book . build/book

# Exporting does not remove the module of a renamed notebook, so start clean.
export: .venv/has-dev
	find ppls_nb -name '*.py' ! -name '__*__.py' -delete
	$(BIN)/nbdev-export

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check nbs tests benchmarks examples docs setup.py
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

EXTRAS_lab := [lab]
EXTRAS_book := [book]
EXTRAS_dev := [dev]

.venv/has-%: settings.ini setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(EXTRAS_$*)'
	touch $@
