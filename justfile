features := "hdf5,mpi,neural"

# List the recipes
default:
    @just --list

# Install the system packages and the tools that CI and the benchmarks need
setup:
    bash .ci/setup

# Build the command with HDF5, MPI and the neural problems
build:
    cargo build --release --features {{features}}

# Run the tests that need no data sets
test:
    cargo test --workspace --features {{features}}

# Build the wheel, and test it
test-python: setup
    bash .ci/python

# Run the tests that need the data sets in $BILEVEL_DATA
test-data:
    cargo test --workspace --features {{features}} -- --ignored

# Check each method against its theorems; takes a paper such as meha, or a check such as meha/C5
verify *names:
    cargo run --quiet -p bilevel-theory --example verify -- {{names}}

# The same with fresh seeds, and 50 times the cases for the proved bounds
verify-deep *names: (verify "--deep" names)

# Test a sample of mutants of the update rules; needs cargo-mutants
mutants *options:
    python3 benches/mutants.py {{options}}

# Rerun an experiment of experiments/index.toml, or all; takes --quick
reproduce +names:
    cargo build --release
    python3 experiments/reproduce.py {{names}}

# Make docs/reference.md from the registry
reference:
    cargo run --quiet --features neural -- reference > docs/reference.md

# Make the typed builders from the registry
builders:
    REWRITE_BUILDERS=1 cargo test --workspace --features {{features}} --test builders

# Check formatting, lints and docs
lint:
    bash .ci/lint

# Check that programs written against the release still compile; needs `just setup`
semver:
    bash .ci/semver --features {{features}},criterion

# Do all that CI does
ci:
    bash .ci/run

# Time the kernels, and one step of each family of estimators
bench *filter:
    cargo bench -p bilevel-benches --features criterion -- {{filter}}

# Run every race of docs/performance.md; needs MNIST in $BILEVEL_DATA, and Fashion-MNIST
bench-peers fashion="/usr/share/datasets/fashion-mnist": _peers
    .venv/bin/python benches/peers/race_cleaning.py --defaults
    .venv/bin/python benches/peers/race_cleaning.py --precision f64
    .venv/bin/python benches/peers/race_cleaning.py --images {{fashion}}
    .venv/bin/python benches/peers/race_lasso.py
    .venv/bin/python benches/peers/race_stochastic.py
    .venv/bin/python benches/scaling.py

# Race candle's own convolutions and XLA's; needs Omniglot in $BILEVEL_DATA
race-convolutions: _peers build
    .venv/bin/python benches/peers/race_convolutions.py

# Race NumPy and JAX at cleaning MNIST; takes --precision f64 and --images FOLDER
race-cleaning *options: _peers
    .venv/bin/python benches/peers/race_cleaning.py {{options}}

# Measure the single-loop, unrolled and zeroth-order methods; takes --table small, noisy or mnist
bench-single-loop *options:
    cargo build --release
    python3 benches/single_loop.py {{options}}

# Race scikit-learn, sparho and Optuna to the best penalty of a five-fold lasso; takes --peers NAME...
race-lasso *options: _peers
    .venv/bin/python benches/peers/race_lasso.py {{options}}

# Race LassoCV against the command, and AID on a PyTorch network against a plain loop
race-python *options: _peers test-python
    .venv/bin/python benches/peers/race_python.py {{options}}

# Repeat a measurement of the sparse models in docs/performance.md: quality, groups or memory
bench-sparse *options:
    cargo build --release
    python3 benches/sparse.py {{options}}

# Score every estimator's derived steps on small problems; takes --set unseen and --jobs N
bench-defaults *options: _peers
    .venv/bin/python benches/defaults/judge.py target/release/bilevel {{options}}

# Score the default method on a suite of small problems with constraints; see docs/constraints.md
bench-bolib suite: _peers
    .venv/bin/python benches/bolib.py target/release/bilevel {{suite}}

# Tune or clean real tables beside scikit-learn and cleanlab; takes tune or clean, and --set unseen
bench-tables job *options: _peers
    .venv/bin/python benches/peers/tables.py target/release/bilevel {{job}} {{options}}

_peers: setup
    cargo build --release
    .venv/bin/pip install --quiet -r benches/peers/requirements.txt

# Solve the published test problems, and confirm their optima by brute force
test-problems: setup
    cargo test --workspace --test it every_published_problem
    .venv/bin/python experiments/test-problems/brute_force.py

# Fuzz the formula parser; needs cargo-fuzz
fuzz-formula seconds="600":
    cd crates/formula && cargo fuzz run --sanitizer none parse -- -dict=fuzz/formula.dict -max_len=600 -max_total_time={{seconds}}
