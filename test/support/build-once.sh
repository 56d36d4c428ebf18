CACHE=${TRACEGADGET_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/tracegadget}

# Usage: fill_once FOLDER COMMAND…
# Unless this folder of the cache exists, runs `COMMAND… NEW`, and renames the folder NEW that it makes.
fill_once() {
  local folder=$1

  # Checkouts, and test files that run side by side, share the cache.
  mkdir -p "$CACHE"
  exec 9>"$folder.lock"
  flock 9

  if [[ ! -d $folder ]]; then
    rm -rf "$folder.new"
    "${@:2}" "$folder.new"
    mv "$folder.new" "$folder"
  fi
}

# Usage: build_once NAME FILE…
# Prints a cached folder for these go.mod and go.sum files. The first time, the caller's `build FOLDER` fills it.
build_once() {
  local name=$1 files=("${@:2}") bin
  bin=$CACHE/$name-$(cat "${files[@]}" | sha256sum | cut -c1-16)

  build_with_go() {
    if ! command -v go >/dev/null; then
      echo "The tests build their $name tools with Go $(awk '$1 == "go" {print $2}' "${files[@]}" | sort -V | tail -1). Install it." >&2
      exit 1
    fi
    CGO_ENABLED=0 build "$1"
  }
  fill_once "$bin" build_with_go
  echo "$bin"
}
