SCRIPTS=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../../scripts")
source "$SCRIPTS/cache.sh"

go() { CGO_ENABLED=0 "$SCRIPTS/go" "$@"; }

# Usage: build_once NAME FILE…
# Prints a cached folder for these go.mod and go.sum files. The first time, the caller's `build FOLDER` fills it.
build_once() {
  local bin module=$PWD
  bin=$CACHE/$1-$(cat "${@:2}" | sha256sum | cut -c1-16)

  build_in_module() {
    cd "$module"
    build "$1"
  }
  fill_once "$bin" build_in_module
  echo "$bin"
}
