# Usage: build_once NAME FILE…
# Prints a cached folder for these go.mod and go.sum files. The first time, the caller's `build FOLDER` fills it.
build_once() {
  local name=$1 cache=${TRACEGADGET_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/tracegadget} bin
  bin=$cache/$name-$(cat "${@:2}" | sha256sum | cut -c1-16)

  # Checkouts share the cache.
  mkdir -p "$cache"
  exec 9>"$cache/$name.lock"
  flock 9

  if [[ ! -d $bin ]]; then
    if ! command -v go >/dev/null; then
      echo "The tests build their $name tools with Go $(awk '$1 == "go" {print $2}' "${@:2}" | sort -V | tail -1). Install it." >&2
      exit 1
    fi
    rm -rf "$bin.new"
    CGO_ENABLED=0 build "$bin.new"
    mv "$bin.new" "$bin"
  fi
  echo "$bin"
}
