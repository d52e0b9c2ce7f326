# What the scripts in this folder share. Each defines build and play, and then calls main.
# With PORTS_CACHE set to a directory, programs, kernels and wine's prefix are kept there.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
self=$(realpath "$0")
export CGO_ENABLED=0

# need COMMAND:PACKAGE... says which of Debian's packages are missing.
need() {
	local tool missing=()
	for tool; do
		command -v "${tool%:*}" >/dev/null || missing+=("${tool#*:}")
	done
	((${#missing[@]} == 0)) || fail "something is missing; on Debian: apt-get install ${missing[*]}"
}

fail() {
	echo "FAIL: $*" >&2
	exit 1
}

# build_linux ARCH [FLAG...] builds as a release does, into clique-ARCH.
build_linux() {
	GOARCH=$1 GOMIPS=softfloat go build -trimpath -ldflags '-s -w' -o "$work/clique-$1" "${@:2}" ./cmd/clique
}

build_windows() {
	need wine:'wine wine64' x86_64-w64-mingw32-ld:binutils-mingw-w64-x86-64
	# Go's package net sets SIO_UDP_NETRESET on every UDP socket, and wine 8 refuses
	# that. So this build sets the neighbouring option twice.
	local source
	source=$(go env GOROOT)/src/net/fd_windows.go
	sed 's/windows\.SIO_UDP_NETRESET/(&\&0 + syscall.SIO_UDP_CONNRESET)/' "$source" >"$work/fd_windows.go"
	printf '{"Replace": {"%s": "%s"}}\n' "$source" "$work/fd_windows.go" >"$work/overlay.json"
	GOOS=windows GOARCH=amd64 go build -overlay "$work/overlay.json" -o "$work/clique.exe" ./cmd/clique
	# Go's runtime takes random numbers from a library that wine 8 lacks. This one forwards to advapi32.
	printf '%s\n' EXPORTS 'ProcessPrng = advapi32.SystemFunction036' >"$work/random.def"
	x86_64-w64-mingw32-ld --shared --entry 0 -o "$work/bcryptprimitives.dll" "$work/random.def"
}

prepare_wine() {
	export WINEPREFIX=$work/prefix WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml='
	if [[ ! -s $WINEPREFIX/system.reg ]]; then
		wineboot --init 2>/dev/null
		wineserver --wait # it saves the registry as it exits, and the end of the namespace would kill it first
	fi
	cp "$work/bcryptprimitives.dll" "$WINEPREFIX/drive_c/windows/system32/"
}

# await waits until a file has so many lines that match, and fails after two minutes.
await() {
	local file=$work/$1 count=$2 pattern=$3 end=$((SECONDS + 120))
	until (($(grep -acs -- "$pattern" "$file") >= count)); do
		if ((SECONDS > end)); then
			tail -n 20 "$work"/*.out "$work"/*.err | cut -c -200 >&2
			fail "$1 has fewer than $count lines with $pattern"
		fi
		sleep 0.1
	done
}

# main builds, and then plays in namespaces from which no packet leads out.
main() {
	if [[ ${1:-} == --inside ]]; then
		work=$2
		mount -t tmpfs tmpfs /run
		ip link set dev lo up
		play
		exit # which ends every process of the namespace
	fi
	need go:golang ip:iproute2 unshare:util-linux
	if [[ -n ${PORTS_CACHE:-} ]]; then
		work=$(realpath "$PORTS_CACHE")
		rm -f "$work"/*.out "$work"/*.err
	else
		work=$(mktemp -d)
		trap 'rm -rf "$work"' EXIT
	fi
	cd "$(dirname "$self")/../.."
	go build -o "$work/clique" ./cmd/clique
	build
	local isolate=(unshare --net --mount --pid --fork --kill-child --mount-proc)
	((EUID == 0)) || isolate+=(--map-root-user)
	timeout --signal KILL 900 "${isolate[@]}" "$self" --inside "$work"
}
