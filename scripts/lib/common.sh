# shellcheck shell=bash
# Shared by the test scripts, which run from the root of the checkout.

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

# runs_its_job LOG BINARY starts the app with no settings but a free port.
runs_its_job() {
	local log=$1 pid status=0
	env -i ADDR=127.0.0.1:0 "$2" >"$log" 2>&1 &
	pid=$!
	(eventually "the app runs its job" grep -q 'job succeeded' "$log") || status=1
	kill "$pid"
	wait "$pid" || status=1
	((status == 0)) || fail "$(cat "$log")"
}
