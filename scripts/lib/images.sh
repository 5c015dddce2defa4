# shellcheck shell=bash
# Base images for the Docker tests: the official ones, or stand-ins made from
# this host's own Go toolchain, module cache and redis-server.

stand_ins=()

# have_docker skips with a message where there is no engine, except in CI.
have_docker() {
	docker info >/dev/null 2>&1 && return
	[[ -z ${REQUIRE_TOOLS:-} ]] || fail "no Docker engine answers"
	echo "skipped: this test needs a running Docker engine"
	return 1
}

# choose_images MODE SCRATCH sets GO_IMAGE and REDIS_IMAGE. MODE is registry,
# offline, or empty for registry where the images can be had.
choose_images() {
	local mode=$1 scratch=$2
	export GO_IMAGE=${GO_IMAGE:-golang:1.26} REDIS_IMAGE=${REDIS_IMAGE:-redis:7-alpine}
	if [[ -z $mode ]]; then
		mode=offline
		if obtainable "$GO_IMAGE" && obtainable "$REDIS_IMAGE"; then mode=registry; fi
	fi
	case $mode in
	registry) ;;
	offline)
		[[ $(uname) == Linux ]] || fail "stand-in images need a Linux host"
		GO_IMAGE=ginmachine-stand-in-go:$$ REDIS_IMAGE=ginmachine-stand-in-redis:$$
		stand_ins=("$GO_IMAGE" "$REDIS_IMAGE")
		import_go "$scratch/go-image"
		import_redis "$scratch/redis-image"
		;;
	*) fail "usage: $0 [registry|offline]" ;;
	esac
	echo "mode: $mode"
}

obtainable() { docker image inspect "$1" >/dev/null 2>&1 || docker pull -q "$1" >/dev/null 2>&1; }

# remove_stand_ins also removes the build stages on top of them, newest first.
remove_stand_ins() {
	local image tag
	for tag in ${stand_ins[@]+"${stand_ins[@]}"}; do
		for image in $(docker images -aq --filter "label=ginmachine-stand-in=$tag"); do
			docker rmi -f "$image" >/dev/null 2>&1 || true
		done
	done
}

# add_program ROOT PATH NAME copies a program and its shared libraries.
add_program() {
	local file
	mkdir -p "$1/bin"
	cp -L "$2" "$1/bin/$3"
	for file in $(ldd "$2" | grep -o '/[^ ]*'); do
		cp -L --parents "$file" "$1"
	done
}

import_go() {
	local root=$1
	mkdir -p "$root/usr/local" "$root/tmp" "$root/root"
	add_program "$root" /bin/sh sh
	add_program "$root" "$(command -v mkdir)" mkdir
	cp -L --parents /etc/ssl/certs/ca-certificates.crt "$root"
	cp -RL "$(go env GOROOT)" "$root/usr/local/go"
	chmod -R u+w "$root/usr/local/go"
	# Only this project's modules, as a proxy for the Dockerfile to download from.
	go mod download
	GOPROXY="file://$(go env GOMODCACHE)/cache/download" GOMODCACHE="$root.cache" GOSUMDB=off GOFLAGS=-modcacherw go mod download
	mv "$root.cache/cache/download" "$root/proxy"
	# Compile the dependencies as the Dockerfile does, but once for all of the tests' images.
	# shellcheck disable=SC2154 # common.sh sets it
	GOCACHE=$portable_build_cache CGO_ENABLED=0 go build -trimpath -tags nomsgpack ./ginmachine/machinecli/... ./ginmachine/machineprom
	mkdir "$root/root/.cache"
	cp -R "$portable_build_cache" "$root/root/.cache/go-build"
	tar -C "$root" -c . | docker import -c "LABEL ginmachine-stand-in=$GO_IMAGE" \
		-c 'ENV PATH=/usr/local/go/bin:/bin HOME=/root GOPROXY=file:///proxy GOSUMDB=off GOTOOLCHAIN=local' - "$GO_IMAGE" >/dev/null
}

import_redis() {
	local root=$1 program
	mkdir -p "$root/data"
	for program in redis-server redis-cli; do
		command -v "$program" >/dev/null || fail "the stand-in for Redis needs $program on the PATH"
		add_program "$root" "$(command -v "$program")" "$program"
	done
	tar -C "$root" -c . | docker import -c "LABEL ginmachine-stand-in=$REDIS_IMAGE" -c 'ENV PATH=/bin' -c 'WORKDIR /data' - "$REDIS_IMAGE" >/dev/null
}
