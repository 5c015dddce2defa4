# shellcheck shell=bash
# Shared by the test scripts, which run from the root of the checkout.

# Installed tools and build results are kept here from one run to the next.
cache=${XDG_CACHE_HOME:-$HOME/.cache}/ginmachine
# Builds with -trimpath and without cgo share this GOCACHE, also inside the stand-in image for Go.
# shellcheck disable=SC2034 # the scripts that source this file use it
portable_build_cache=$cache/portable-builds

fail() {
	echo "FAIL: $*" >&2
	exit 1
}

pass() { echo "ok: $*"; }

# eventually CLAIM COMMAND... repeats the command for up to a minute.
eventually() {
	local claim=$1 deadline=$((SECONDS + 60))
	shift
	until "$@"; do
		((SECONDS < deadline)) || fail "$claim"
		sleep 0.5
	done
	pass "$claim"
}

# runs_its_job LOG BINARY starts the app in the log's folder, with no settings but a free port.
runs_its_job() {
	local log=$1 pid job status=0
	: >"$log"
	(cd "${log%/*}" && exec env -i ADDR=127.0.0.1:0 "$2") >"$log" 2>&1 &
	pid=$!
	(eventually "the app runs its job" grep -q 'job succeeded' "$log") || status=1
	job=$(grep -m1 -o 'job succeeded job=[^ ]*' "$log" | cut -d= -f2) || status=1
	curl -sf --noproxy '*' "$(sed -n 's/^The status page is at //p' "$log")/?job=$job" | grep -c succeeded >/dev/null || status=1
	kill "$pid"
	wait "$pid" || status=1
	((status == 0)) || fail "$(cat "$log")"
}

# tool PACKAGE VERSION installs a Go program outside go.mod, and prints its path.
tool() {
	local name=${1##*/}
	local dir=$cache/$name-$2
	[[ -x $dir/$name ]] || GOBIN=$dir go install "$1@$2" >&2
	echo "$dir/$name"
}

# export_release COMMIT DIR writes the files of a released commit there.
export_release() {
	git cat-file -e "$1" || fail "this clone lacks the released commit $1: run git fetch --unshallow"
	mkdir -p "$2"
	git archive "$1" | tar -x -C "$2"
}
