# The rest of `make test` loads BPF programs and starts a cluster, so it needs a whole Debian 12 machine.
name: Pull request
on:
  pull_request:
permissions:
  contents: read
# A new push makes the earlier run pointless.
concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    runs-on: ubuntu-24.04
    container: debian:12
    timeout-minutes: 30
    env:
      CACHE: /var/cache/tracegadget
      GOCACHE: /var/cache/tracegadget/go-build
      GOMODCACHE: /var/cache/tracegadget/go-modules
    steps:
      - run: apt-get update && apt-get install -y --no-install-recommends make git ca-certificates
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/cache@v4
        with:
          path: ${{ env.CACHE }}
          key: tools-${{ hashFiles('scripts/build-libbpf', 'scripts/go', 'unwinder/go.sum') }}
      - run: make check
      - run: make lint-go
      - run: make test-binaries
