# Each target installs the Debian packages that it lacks, and says so first.

GO ?= go
SOAK ?= 32m
SIM := ./internal/sim/... ./locks/internal/check/verify/... ./locks/internal/check/rmr/...
FIGURES := docs/figures
LINT_VERSION := v2.15.0
LINT := build/golangci-lint-$(LINT_VERSION)/golangci-lint

.PHONY: all build demo test test-go test-sim test-c c deb soak rmr bench bench-docs lint \
	test-nvdimm test-mounts test-services test-containers test-arm64 clean go-packages
.NOTPARALLEL:
MAKEFLAGS += --no-print-directory

all: build

go-packages:
	@scripts/need gcc libc6-dev libpmem-dev ca-certificates

build: go-packages
	$(GO) build -o bin/pmlock ./cmd/pmlock

demo: build
	bin/pmlock demo

# It skips the longest searches of test-sim.
test: SHORT := -short
test: test-go test-sim test-c

# The check of the lock order allocates, so the tests that count allocations run only without it.
test-go: go-packages
	$(GO) test ./...
	$(GO) test -race -tags lockorder -skip 'Allocate|AsCheap' ./locks ./internal/lockorder
	$(GO) test -C $(FIGURES) ./...

# With no package named, go test shows each search's bounds and outcome.
test-sim: go-packages
	$(GO) test -tags sim $(filter-out %/verify/...,$(SIM))
	$(GO) test -C locks/internal/check/verify -tags sim -timeout 30m $(SHORT)

c: go-packages
	@scripts/need cmake g++ pkg-config dpkg-dev file groff-base bash-completion musl-tools python3 valgrind
	cmake -S . -B build
	cmake --build build -j2

test-c: c
	ctest --test-dir build -j2 --output-on-failure

deb: go-packages
	@scripts/need cmake dpkg-dev file pkg-config
	cmake -S . -B build/deb -DBUILD_TESTING=OFF
	cmake --build build/deb -j2
	cd build/deb && cpack -B ..

# SOAK is the time for random executions, shared among the cores. SEED=n repeats a run.
soak: go-packages
	$(GO) test -C locks/internal/check/verify -tags sim -timeout 0 -run TestSoak -soak $(SOAK) -seed $(or $(SEED),$$(date +%s)000000)
	$(GO) test ./locks -run '^$$' -fuzz FuzzOpen -fuzztime 100000x
	$(GO) test ./locks -run '^$$' -fuzz FuzzDamage -fuzztime 50000x

rmr: go-packages
	@mkdir -p build
	$(GO) run -tags sim ./locks/internal/check/rmr/report >build/rmr.json
	$(GO) run -C $(FIGURES) . rmr ../../build/rmr.json ..

bench: build c
	@scripts/need libpmemobj1
	LD_LIBRARY_PATH=build bin/pmlock bench

bench-docs: build c
	@scripts/need libpmemobj1
	LD_LIBRARY_PATH=build bin/pmlock bench --rounds 4 --json >build/bench.json
	$(GO) run -C $(FIGURES) . performance ../../build/bench.json ..
	{ printf '# Performance: all tables\n\n[Performance](performance.md) has the findings and the method.\n\n'; \
		bin/pmlock bench --show build/bench.json | sed '/^### Targets/,$$d'; } >docs/performance-tables.md

test-nvdimm:
	tests/nvdimm/run

test-mounts:
	tests/mounts/run

test-services:
	tests/services/run

test-containers:
	tests/containers/namespaces
	tests/containers/run

test-arm64: $(LINT)
	LINT=$(abspath $^) tests/arm64/run

$(LINT):
	GOBIN=$(abspath $(@D)) $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

lint: go-packages $(LINT)
	@unformatted=$$(git ls-files -co --exclude-standard '*.go' | xargs gofmt -l); \
		test -z "$$unformatted" || { echo "Run gofmt -w on:" $$unformatted; exit 1; }
	$(GO) build ./...
	$(GO) build -tags sim ./...
	$(LINT) run ./...
	$(LINT) run --build-tags sim,race,lockorder,clibrary ./...
	cd $(FIGURES) && $(abspath $(LINT)) run ./...

clean:
	rm -rf bin build
