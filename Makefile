RIE      := github.com/aws/aws-lambda-runtime-interface-emulator/cmd/aws-lambda-rie@v0.0.0-20261030222936-bef5c4ba774d
GOLANGCI := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
ACTIONLINT := github.com/rhysd/actionlint/cmd/actionlint@v1.7.12

# No tag names a build: two clones of one commit need not have the same tags. A release is given its VERSION.
COMMIT    = $(shell git describe --always --dirty --abbrev=12 --exclude '*' 2>/dev/null || echo dev)
VERSION  ?= $(COMMIT)
EVENT    ?= events/schedule.json
FUZZTIME ?= 20s
SEED     ?= 2

BUILD    := CGO_ENABLED=0 go build -trimpath
LAMBDA   := $(BUILD) -tags lambda.norpc -ldflags '-s -w'
CLI       = $(BUILD) -ldflags '-s -w -X main.version=$(VERSION)'
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
# Go fetches this toolchain if it is not the one installed. With "local" it does not, and the bytes may differ.
RELEASE_GO ?= go$(shell cat tools/release/go-version)
SIMULATIONS := TestEveryFault|TestEveryRace|TestAMonth|TestADay
# The race detector itself would pass the cap.
MEMORY_CAP  := TestEndlessInput

.PHONY: demo deploy delete contract docs test race mutants soak interop browser bench lint functions invoke-rotate invoke-audit dist image release-check clean build-RotateFunction build-AuditFunction

demo:
	@go run ./cmd/patrol demo

# Needs the AWS SAM CLI. Each NAME=VALUE on make's command line is a parameter of template.yaml.
deploy:
	@go run ./tools/deploy deploy $(GIVEN)

# Deletes the stack that make deploy would change, once you have typed its name.
delete:
	@go run ./tools/deploy delete $(GIVEN)

deploy delete: override GIVEN = $(sort $(foreach name,$(.VARIABLES),$(if $(filter command,$(origin $(name))),$(name))))

contract:
	@go run ./cmd/patrol contract

docs:
	go test ./internal/cli -run TestTheCommandReference -update

# The simulations spend a fifth of their time collecting garbage, and lint runs vet.
test:
	@test -d ../shared/dfns || echo "Skipping the checks against Dfns's own lists and examples, which are not in ../shared/dfns."
	GOGC=400 go test -vet=off ./...

# Needs a C compiler. The race detector makes the simulations five times slower, so they meet it in soak.
race:
	go test -race -skip '$(SIMULATIONS)' ./...

mutants:
	PATROL_MUTANTS=1 go test -timeout 30m -count 1 -v -p 1 -run TestBroken ./internal/rotation ./internal/proxy ./internal/audit/job

soak:
	go test -race -timeout 1h -count 1 -run '$(SIMULATIONS)' ./internal/rotation ./internal/proxy
	PATROL_SOAK=1 go test -timeout 1h -count 1 -run '$(SIMULATIONS)' ./internal/proxy
	PATROL_SOAK=1 go test -timeout 6h -count 1 -run '$(SIMULATIONS)' ./internal/rotation -rapid.seed $(SEED)
	PATROL_SOAK=1 go test -timeout 1h -count 1 -run 'TestEveryMissingSource|TestEveryChangeBetweenRuns' ./internal/audit/job
	PATROL_SOAK=1 go test -count 1 -run $(MEMORY_CAP) ./internal/audit/source
	@set -e; grep -rHo --include '*_test.go' '^func Fuzz[A-Za-z]*' . | sed 's|/[^/]*:func | |' | while read -r package target; do \
		echo "$$target"; go test "$$package" -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 2s; \
	done

# Needs moto_server, Node.js, Python and curl.
interop: functions bin/aws-lambda-rie examples/node/node_modules
	go test -tags interop -count 1 -parallel 8 -v ./test/interop

# Needs Node.js 20.11 or later, Chromium and pdftotext. It leaves its pages and screenshots in build/browser.
browser: test/browser/node_modules
	mkdir -p build/browser
	go run ./test/browser/pages build/browser
	node --test test/browser/page.test.js

bench: functions bin/aws-lambda-rie
	$(LAMBDA) -o bin/bare/bootstrap ./test/bench/bare
	$(CLI) -o bin/patrol ./cmd/patrol
	go test -tags bench -run '^$$' -bench . -benchtime 1x -timeout 30m ./test/bench

# Needs cfn-lint.
lint: bin/golangci-lint bin/actionlint
	go build ./...
	go vet -tags interop,bench,release ./...
	GOOS=windows go vet ./cmd/patrol
	bin/golangci-lint run
	bin/actionlint $(wildcard .github/workflows/*.yml examples/github-actions/*.yml)
	cfn-lint template.yaml

# The functions for this machine, to run under the emulator.
functions:
	$(LAMBDA) -o bin/rotate/bootstrap ./cmd/rotate
	$(LAMBDA) -o bin/audit/bootstrap ./cmd/audit

invoke-rotate invoke-audit: invoke-%: functions bin/aws-lambda-rie
	@go run ./tools/invoke -function $* -sandbox '$(SANDBOX)' $(EVENT)

# sam build calls these two.
build-RotateFunction:
	GOOS=linux GOARCH=arm64 $(LAMBDA) -o '$(ARTIFACTS_DIR)/bootstrap' ./cmd/rotate

build-AuditFunction:
	GOOS=linux GOARCH=arm64 $(LAMBDA) -o '$(ARTIFACTS_DIR)/bootstrap' ./cmd/audit

dist image:
	@GOTOOLCHAIN='$(RELEASE_GO)' GOOS= GOARCH= go run ./tools/release -version '$(VERSION)' -commit '$(COMMIT)' -platforms '$(PLATFORMS)' $@

# Both write SHA256SUMS, so they take turns under make -j.
image: | $(filter dist,$(MAKECMDGOALS))

# Needs Linux, git, the AWS CLI, moto_server and cfn-lint, and either root or user namespaces.
release-check:
	go test -tags release -count 1 -timeout 20m -v ./tools/release

clean:
	rm -rf bin build dist .aws-sam examples/node/node_modules test/browser/node_modules

bin/aws-lambda-rie:
	GOBIN='$(CURDIR)/bin' go install $(RIE)

bin/golangci-lint:
	GOBIN='$(CURDIR)/bin' go install $(GOLANGCI)

bin/actionlint:
	GOBIN='$(CURDIR)/bin' go install $(ACTIONLINT)

examples/node/node_modules test/browser/node_modules: %/node_modules: %/package-lock.json
	cd $* && npm ci --ignore-scripts --no-audit --no-fund
