# `make help` lists the targets.
SHELL := bash
.SHELLFLAGS := -euo pipefail -c

# Where tests/machine puts the tools that the machine lacks.
export PATH := $(PATH):/usr/sbin:$(or $(XDG_CACHE_HOME),$(HOME)/.cache)/slotwise/bin
export CARGO_TARGET_DIR ?= $(CURDIR)/target
BUILT := $(CARGO_TARGET_DIR)/$(shell rustc --print host-tuple)

# Valkey's tests of the commands that applications lean on most, which take seconds.
QUICK_COMPAT := unit/type/string unit/type/incr unit/type/hash unit/type/list unit/keyspace unit/multi unit/pubsub \
	unit/tracking unit/protocol unit/functions

# Under REPORT, a check that this machine cannot run is listed at the end. Elsewhere it fails.
REPORT := tests/machine/report
TRY := tests/machine/try
KUBERNETES := tests/kubernetes/run $(if $(KUBERNETES_CONTEXT),--context '$(KUBERNETES_CONTEXT)')

.PHONY: help run test lint unit alerts kubernetes scenarios compat clients differential fuzz bench bench-operator binaries \
	packages chaos simulate release-node programs peers unit-release promises upgrade upgrade-local upgrade-kubernetes \
	advisories quick-compat unsafe macos

help:
	@sed -n 's/^\([-a-z]*\):.*## /\1\t/p' Makefile | expand -t 20

run: binaries ## Build, and serve a local cluster of 3 shards with replicas
	target/binaries/slotwise up deploy/examples/local.yaml

test: ## Run every check but the long suites, and list those that this machine cannot run
	@$(REPORT) $(MAKE) --no-print-directory lint unit promises alerts quick-compat kubernetes

lint: ## Check formatting and the dependencies' licences, and run the linters
	$(TRY) "the check of formatting" rustfmt cargo fmt --all --check
	$(TRY) "the check of the fuzzers' formatting" rustfmt cargo fmt --manifest-path fuzz/Cargo.toml --check
	$(TRY) "the lint of Rust" clippy cargo clippy --workspace --all-targets --locked -- -D warnings
	$(TRY) "the lint of the fuzzers" clippy \
		cargo clippy --manifest-path fuzz/Cargo.toml --no-default-features --locked -- -D warnings
	tests/lint-helpers
	python3 -B -m doctest tests/packages/licences.py
	tests/packages/licences.py

unit: programs ## Run the unit tests, and those that start local processes
	@$(REPORT) tests/cargo-test --workspace --all-targets

unit-release: programs release-node ## Run the tests that start nodes on the node's release build
	@SLOTWISE_NODE=$(BUILT)/release/slotwise-node $(REPORT) tests/cargo-test --workspace \
		$(addprefix --test=,node persistence cluster sentinel proxy differential transfer)

promises: programs ## Check that every release's files open, and that none of its names has gone
	$(TRY) "the golden files and the released names" namespaces python3 -B tests/release/check.py $(BUILT)/debug

upgrade: upgrade-local upgrade-kubernetes ## Roll a live cluster from the released commit to this tree and back

upgrade-local: programs
	released=$$(tests/release/build); python3 -B tests/release/roll.py "$$released" $(BUILT)/debug

upgrade-kubernetes: programs
	released=$$(tests/release/build); tests/release/roll-on-kubernetes "$$released" $(BUILT)/debug

advisories: ## Check the dependencies against RustSec's advisories, which it downloads
	$(TRY) "the check of advisories" cargo-deny cargo-deny --locked check advisories

quick-compat: programs
	$(TRY) "the quick part of Valkey's suite" "namespaces tclsh8.6" $(BUILT)/debug/slotwise-compat $(QUICK_COMPAT)

alerts: ## Test the chart's alert rules
	$(TRY) "the tests of the alert rules" promtool promtool test rules tests/kubernetes/alerts.yaml

kubernetes: programs ## Run a representative part of the tests on real Kubernetes
	$(KUBERNETES) $(BUILT)/debug

scenarios: programs ## Run all the operator's failure scenarios: on a model, local processes and Kubernetes
	SLOTWISE_SEEDS=1000 cargo test --workspace --lib --locked -- plan::tests
	cargo test --workspace --test up --locked
	$(KUBERNETES) --all $(BUILT)/debug

bench-operator: binaries ## Measure the operator's time to Ready, memory and idle API traffic
	$(KUBERNETES) target/binaries benchmark:: --nocapture

compat: programs release-node ## Run Valkey's test suite, on one node and on many, and redis-py's
	for mode in "--threads 1" "--threads 2" --multi-node; do SLOTWISE_NODE=$(BUILT)/release/slotwise-node \
		$(TRY) "Valkey's suite" "namespaces tclsh8.6" $(BUILT)/debug/slotwise-compat $$mode; done
	tests/compat/redis-py/run.py $(BUILT)/release

differential: programs ## Compare random commands with Valkey and with replicas, for SEEDS=100 seeds
	SLOTWISE_SEEDS=$(or $(SEEDS),100) cargo test --workspace --locked --test differential

fuzz: ## Fuzz each parser for a minute
	fuzz/run

unsafe: ## Check the unsafe code with Miri, loom and AddressSanitizer; rustup fetches a nightly toolchain
	tests/unsafe/run

macos: ## Type-check the workspace for macOS
	$(TRY) "the check for macOS" "rustup pip" tests/check-macos

clients: programs ## Run real client libraries, job queues and Twemproxy through failovers and reshards
	tests/clients/programs/install
	cargo test --workspace --test clients --locked -- --include-ignored

bench: programs release-node ## Measure beside Valkey and Redis; ONLY=throughput picks a section
	SLOTWISE_NODE=$(BUILT)/release/slotwise-node $(BUILT)/debug/slotwise-bench $(ONLY)

packages: peers ## Install both programs from their packages and from git, and run them; DEBUG=1 builds faster
	tests/packages/run $(if $(DEBUG),--debug)

chaos: release-node ## Check clients' histories under real partitions, kills, pauses and reshards; needs Go
	cd tests/chaos && go run . -node $(BUILT)/release/slotwise-node -durability sync
	cd tests/chaos && go run . -node $(BUILT)/release/slotwise-node -durability async -faults 40
	cd tests/chaos && go run . -node $(BUILT)/release/slotwise-node -durability async -moves -faults 100

SIMULATOR = cargo test --release --locked --package slotwise-cluster --test simulation -- --nocapture

simulate: ## Run the cluster simulator on SEEDS=0..10000, and measure clusters of NODES=10,100,1000
	SIMULATION_SEEDS=$(or $(SEEDS),0..10000) $(SIMULATOR) --test-threads 1 chaos both_ways
	$(if $(NODES),SIMULATION_NODES=$(NODES)) $(SIMULATOR) --ignored scale

binaries: release-node ## Put the two static programs in target/binaries
	cargo build --locked --profile operator --package slotwise-operator
	mkdir -p target/binaries
	install --strip $(BUILT)/release/slotwise-node $(BUILT)/operator/slotwise target/binaries

release-node:
	cargo build --locked --release --package slotwise-node --bins --examples

# One set of packages and targets throughout, or cargo would build the dependencies once for each.
programs: peers
	cargo build --workspace --all-targets --locked

peers:
	tests/peers/install
