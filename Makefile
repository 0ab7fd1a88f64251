# `make help` lists the targets.
SHELL := bash
.SHELLFLAGS := -euo pipefail -c

export CARGO_TARGET_DIR ?= $(CURDIR)/target
BUILT := $(CARGO_TARGET_DIR)/$(shell rustc --print host-tuple)

# Valkey's tests of the commands that applications lean on most, which take seconds.
QUICK_COMPAT := unit/type/string unit/type/incr unit/type/hash unit/type/list unit/keyspace unit/multi unit/pubsub \
	unit/tracking unit/protocol unit/functions

# The tests' clients wait for ever, so this is what ends a test program whose server hangs.
WITH_DEADLINE := --config "target.'cfg(unix)'.runner = 'timeout --foreground 20m'"

.PHONY: help run test lint unit alerts kubernetes scenarios compat clients differential fuzz bench bench-operator binaries \
	packages chaos simulate release-node programs tools

help:
	@sed -n 's/^\([-a-z]*\):.*## /\1\t/p' Makefile | expand -t 16

run: binaries ## Build, and serve a local cluster of 3 shards with replicas
	target/binaries/slotwise up deploy/examples/local.yaml

test: lint unit alerts ## Run every check but the long suites
	$(BUILT)/debug/slotwise-compat $(QUICK_COMPAT)
	tests/kubernetes/run $(BUILT)/debug

lint: tools ## Check formatting and the dependencies' licences, and run the linters
	cargo fmt --all --check
	cargo fmt --manifest-path fuzz/Cargo.toml --check
	cargo clippy --workspace --all-targets --locked -- -D warnings
	cargo clippy --manifest-path fuzz/Cargo.toml --no-default-features --locked -- -D warnings
	tests/lint-helpers
	python3 -B -m doctest tests/packages/licences.py
	tests/packages/licences.py

unit: programs ## Run the unit tests, and those that start local processes
	cargo test --workspace --all-targets --locked $(WITH_DEADLINE)

alerts: ## Test the chart's alert rules
	tests/kubernetes/check-alerts

kubernetes: programs ## Run a representative part of the tests on real Kubernetes
	tests/kubernetes/run $(BUILT)/debug

scenarios: programs ## Run all the operator's failure scenarios: on a model, local processes and Kubernetes
	SLOTWISE_SEEDS=1000 cargo test --workspace --lib --locked -- plan::tests
	cargo test --workspace --test up --locked
	tests/kubernetes/run --all $(BUILT)/debug

bench-operator: binaries ## Measure the operator's time to Ready, memory and idle API traffic
	tests/kubernetes/run target/binaries benchmark:: --nocapture

compat: programs release-node ## Run all of Valkey's test suite, with 1 thread and with 2
	for threads in 1 2; do SLOTWISE_NODE=$(BUILT)/release/slotwise-node $(BUILT)/debug/slotwise-compat --threads $$threads; done

differential: programs ## Compare random commands with Valkey and with replicas, for SEEDS=100 seeds
	SLOTWISE_SEEDS=$(or $(SEEDS),100) cargo test --workspace --locked --test differential

fuzz: ## Fuzz each parser for a minute
	fuzz/run

clients: programs ## Run real client libraries, job queues and Twemproxy through failovers and reshards
	tests/clients/programs/install
	cargo test --workspace --test clients --locked -- --include-ignored

bench: programs release-node ## Measure beside Valkey and Redis; ONLY=throughput picks a section
	SLOTWISE_NODE=$(BUILT)/release/slotwise-node $(BUILT)/debug/slotwise-bench $(ONLY)

packages: tools ## Install both programs from their packages and from git, and run them; DEBUG=1 builds faster
	tests/packages/run $(if $(DEBUG),--debug)

chaos: release-node ## Check clients' histories under real partitions, kills, pauses and reshards; needs Go
	cd tests/chaos && go run . -node $(BUILT)/release/slotwise-node -durability sync
	cd tests/chaos && go run . -node $(BUILT)/release/slotwise-node -durability async -faults 40

SIMULATOR = cargo test --release --locked --package slotwise-cluster --test simulation -- --nocapture

simulate: ## Run the cluster simulator on SEEDS=0..10000, and measure clusters of NODES=10,100,1000
	SIMULATION_SEEDS=$(or $(SEEDS),0..10000) $(SIMULATOR) --test-threads 1 chaos
	$(if $(NODES),SIMULATION_NODES=$(NODES)) $(SIMULATOR) --ignored scale

binaries: release-node ## Put the two static programs in target/binaries
	cargo build --locked --profile operator --package slotwise-operator
	mkdir -p target/binaries
	install --strip $(BUILT)/release/slotwise-node $(BUILT)/operator/slotwise target/binaries

release-node:
	cargo build --locked --release --package slotwise-node --bins --examples

# One set of packages and targets throughout, or cargo would build the dependencies once for each.
programs: tools
	cargo build --workspace --all-targets --locked

tools:
	tests/peers/install
