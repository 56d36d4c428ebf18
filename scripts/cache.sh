# Helpers for scripts that fetch or build something once and keep it outside the checkout.
CACHE=${TRACEGADGET_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/tracegadget}

# Usage: fill_once FOLDER COMMAND…
# Unless this folder of the cache exists, runs `COMMAND… NEW`, and renames the folder NEW that it makes.
# The command runs in an empty temporary folder. The lock lasts only as long as this subshell.
fill_once() (
  folder=$1
  [[ -d $folder ]] && return

  # Checkouts, and test files that run side by side, share the cache.
  mkdir -p "$CACHE"
  exec 9>"$folder.lock"
  flock 9
  [[ -d $folder ]] && return

  work=$(mktemp -d)
  trap 'rm -rf "$work" "$folder.new"' EXIT
  cd "$work"
  rm -rf "$folder.new"
  "${@:2}" "$folder.new"
  mv "$folder.new" "$folder"
)

# Usage: unpack_debian PACKAGE ROOT RELEASE
# Unpacks a package of a Debian release with everything that it depends on, its C library included.
unpack_debian() {
  local mirror apt package
  mkdir -p lists/partial archives/partial sources
  # apt keeps its locks beside this file.
  touch status
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | head -1)
  echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $3 main" >"sources/$3.list"
  # apt gets package lists of its own here, so that the machine's apt learns of no other release.
  apt=(-qq -o Dir::Etc::SourceList=/dev/null -o "Dir::Etc::SourceParts=$PWD/sources" -o "Dir::State::Lists=$PWD/lists"
    -o "Dir::State::Status=$PWD/status" -o "Dir::Cache=$PWD" -o APT::Sandbox::User=root)
  apt-get "${apt[@]}" update >&2
  apt-get "${apt[@]}" install -y --download-only --no-install-recommends "$1" >&2
  for package in archives/*.deb; do dpkg-deb -x "$package" "$2"; done
}
