# `make demo`, `make test`, `make coverage` and `make paper` need only Rust. The rest also need Python 3.11 or later.

CARGO ?= cargo
PYTHON ?= python3
TARGET := $(abspath $(or $(CARGO_TARGET_DIR),target))
RELEASE := $(TARGET)/release/heatball
# The binary that `cargo test` builds, which the Python tests use too.
TESTED := $(TARGET)/debug/heatball
PYTEST := HEATBALL=$(TESTED) .venv/bin/pytest -q
# Cargo builds dependencies again for each set of packages. `make test PACKAGES='$(WITH_MODULE)'` shares one build.
WITH_MODULE := -p heatball -p heatball-python
PACKAGES ?=
LIBRARY := lib_native.$(if $(filter Darwin,$(shell uname)),dylib,so)
MODULE := python/heatball/_native.abi3.so
export PYO3_BUILD_EXTENSION_MODULE := 1

.PHONY: demo release tested test test-slow test-model test-module test-s3 test-python test-report test-spark test-install lint docs docs-output reference fuzz fuzz-build fuzz-readers coverage paper bench bench-s3 bench-spark

# The demo and the tests share one build. `--benches` builds nothing more, but gives the dependencies the same features
# that the tests need, so that they are not compiled twice.
demo:
	$(CARGO) build --locked $(PACKAGES) --bins --benches
	$(TESTED) select fixtures/mnist01.parquet --budget 100 --out $(TARGET)/demo/selection.parquet
	@echo
	$(TESTED) estimate $(TARGET)/demo/selection.parquet --labels fixtures/mnist01.truth.parquet --label label
	@echo
	@echo "The true share, from all 14,780 labels:"
	@$(TESTED) select fixtures/mnist01.parquet --budget 14780 --quiet --out $(TARGET)/demo/all.parquet >/dev/null 2>&1
	@$(TESTED) estimate $(TARGET)/demo/all.parquet --labels fixtures/mnist01.truth.parquet --label label | awk '$$1 == "one" { print $$1 "    " $$2 }'

release:
	$(CARGO) build --locked --release

tested:
	$(CARGO) build --locked $(WITH_MODULE) --lib --bins --test suite
	install $(TARGET)/debug/$(LIBRARY) $(MODULE)

# The examples are left out, because no test runs them. `make lint` compiles them.
test:
	$(CARGO) test --locked $(PACKAGES) --lib --test suite
	$(CARGO) test --locked $(PACKAGES) --doc

# The simulations of long chains of reruns, which take minutes.
test-slow:
	$(CARGO) test --locked $(PACKAGES) --test suite -- --ignored --skip real_model

# The default text model, which is downloaded once, and the pages of the manual that use it.
test-model:
	$(CARGO) test --locked $(PACKAGES) --test suite real_model -- --ignored

# The examples for pandas, Polars and DuckDB in docs/, pools that those libraries write, svy's and scikit-learn's estimates,
# a month of a nightly job, and the source distribution.
test-python: tested .venv/test
	$(PYTEST) tests/python/test_dataframes.py tests/python/test_survey.py tests/python/test_metrics.py tests/python/test_nightly.py \
	    tests/python/test_sdist.py

# The Python module beside the command, and whether the generated reference is up to date.
test-module: tested .venv/test
	$(PYTEST) tests/python/test_module*.py tests/python/test_reference.py

# Needs MinIO's server as $MINIO, or micromamba to install it.
MINIO ?= .venv/minio/bin/minio
test-s3: tested .venv/test $(MINIO)
	MINIO=$(abspath $(MINIO)) $(PYTEST) tests/python/test_s3.py

.venv/minio/bin/minio: | .venv/bin/pip
	micromamba create --quiet --yes --prefix $(abspath .venv/minio) --override-channels --channel conda-forge minio-server

# Needs Chromium or Chrome on the PATH, or in $CHROMIUM.
test-report: tested .venv/test
	$(PYTEST) tests/python/test_report.py

# Needs Java 17 or later, and downloads the default text model.
test-spark: tested .venv/spark
	$(PYTEST) tests/python/test_spark.py

# Installs the last commit with cargo, as a crate and with pip. It builds in release mode, so it is slow.
test-install: .venv/install
	CARGO_TARGET_DIR=$(TARGET) .venv/bin/pytest -q tests/python/test_install.py

lint: .venv/lint .venv/spark
	$(CARGO) fmt --all --check
	$(CARGO) clippy --locked --workspace --all-targets --features heatball/fuzz -- -D warnings
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy

# The manual as a searchable site, in target/site. A broken link is an error.
docs: .venv/docs
	.venv/bin/mkdocs build

# Writes the pages of docs/reference that are generated from the code.
reference: tested .venv/test
	HEATBALL=$(TESTED) PYTHONPATH=python .venv/bin/python docs/generate.py

# Runs the walk-throughs, and writes what they print into their pages.
docs-output:
	UPDATE_DOCS=1 $(CARGO) test --locked $(PACKAGES) --test suite docs:: -- --include-ignored

# The property tests on new seeds. A failure prints its seed: set FUZZ_SEED to it to see it again.
FUZZ_TIMES ?= 30
FUZZ_SEED ?= $(shell date +%s)000
fuzz:
	FUZZ_SEED=$(FUZZ_SEED) FUZZ_TIMES=$(FUZZ_TIMES) $(CARGO) test --locked --test suite properties

# Coverage-guided fuzzing with libFuzzer, which needs a C++ compiler. `make fuzz-json` runs one reader, and `make -j`
# several at once. An input that fails is left in target/fuzz.
FUZZ_SECONDS ?= 600
READERS := csv json workbook edges pool packed parquet stream raters model
fuzz-readers: $(READERS:%=fuzz-%)

fuzz-build:
	RUSTC_WORKSPACE_WRAPPER=$(abspath fuzz/instrument) $(CARGO) build --locked --release --features fuzz --example readers

$(READERS:%=fuzz-%): fuzz-%: fuzz-build
	mkdir -p $(TARGET)/fuzz/$*
	READER=$* CORPUS=$(TARGET)/fuzz/$* RAYON_NUM_THREADS=1 $(TARGET)/release/examples/readers $(TARGET)/fuzz/$* \
	    -max_total_time=$(FUZZ_SECONDS) -timeout=10 -verbosity=0 -print_funcs=0 -print_final_stats=1 -artifact_prefix=$(TARGET)/fuzz/$*-

# Simulates many designs, labels and figures, and fails if intervals without a caution cover too seldom. See docs/concepts/coverage.md.
TRIALS ?= 100
coverage:
	$(CARGO) run --locked --release --example coverage -- $(TRIALS)

paper:
	$(CARGO) run --locked --example paper

bench: release .venv/bench
	HEATBALL=$(RELEASE) .venv/bin/python benches/speed.py
	.venv/bin/pip install --quiet --force-reinstall --no-deps .
	HEATBALL=$(RELEASE) .venv/bin/python benches/module.py
	HEATBALL=$(RELEASE) .venv/bin/python benches/error_plot.py
	HEATBALL=$(RELEASE) .venv/bin/python benches/drift.py fixtures/diamonds.parquet
	HEATBALL=$(RELEASE) .venv/bin/python benches/nightly.py
	HEATBALL=$(RELEASE) .venv/bin/python benches/judges.py
	HEATBALL=$(RELEASE) .venv/bin/python benches/text.py
	.venv/bin/python benches/pools.py $(TARGET)/pools
	HEATBALL=$(RELEASE) .venv/bin/python benches/accuracy.py $(TARGET)/pools/held-out
	HEATBALL=$(RELEASE) .venv/bin/python benches/intervals.py $(TARGET)/pools/held-out

bench-s3: release .venv/bench $(MINIO)
	HEATBALL=$(RELEASE) MINIO=$(abspath $(MINIO)) .venv/bin/python benches/s3.py

bench-spark: release .venv/spark
	HEATBALL=$(RELEASE) .venv/bin/python benches/spark.py

.venv/bin/pip:
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet 'pip>=25.1'

.venv/lint .venv/test .venv/docs .venv/spark .venv/bench .venv/install: .venv/%: pyproject.toml | .venv/bin/pip
	.venv/bin/pip install --quiet --group $*
	@touch $@
