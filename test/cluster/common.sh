# Shared by the scripts here.
set -euo pipefail
HERE=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
ROOT=$(realpath "$HERE/../..")
STATE=$ROOT/.cluster
BIN=$STATE/tools
NODES=(1 2)

# With SYSTEMD_NODE set, the second node is the virtual machine of test/nodes/.
is_emulated() { [[ ${SYSTEMD_NODE:-} && $1 == 2 ]]; }

# Runs a command until it succeeds, for up to five minutes: a busy machine takes over one to import the images.
# An emulated node gets fifteen.
retry() {
  local deadline=$((SECONDS + 300 ${SYSTEMD_NODE:+* 3}))
  while ((SECONDS < deadline)); do
    "$@" >/dev/null 2>&1 && return
    sleep 0.3
  done
  "$@"
}

# A pid alone may have been reused, so we remember when the process started too.
start_time() { sed 's/.*) //' "/proc/$1/stat" 2>/dev/null | cut -d' ' -f20; }

is_running() {
  local pid started
  [[ -f $STATE/$1.pid ]] && read -r pid started <"$STATE/$1.pid" && [[ $(start_time "$pid") == "$started" ]]
}
