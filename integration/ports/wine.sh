#!/usr/bin/env bash
# Runs the Windows build under wine, in one room with the Linux build:
#
#   1. the two exchange a line by multicast;
#   2. the Windows host loses its IPv4 address and gets it back, and rejoins;
#   3. the Linux build calls the Windows one with --peer.
#
# usage: integration/ports/wine.sh
# It needs go, and Debian's wine, wine64, binutils-mingw-w64-x86-64 and iproute2.
# With WINE_CACHE set to a directory, the programs and wine's prefix are kept there.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
self=$(realpath "$0")

build() {
	cd "$(dirname "$self")/../.."
	export CGO_ENABLED=0
	go build -o "$work/clique" ./cmd/clique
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

# await waits until a file has so many lines that match, and fails after a minute.
await() {
	local file=$work/$1 count=$2 pattern=$3 end=$((SECONDS + 60))
	until (($(grep -c -- "$pattern" "$file") >= count)); do
		if ((SECONDS > end)); then
			echo "FAIL: $1 has fewer than $count lines with $pattern" >&2
			tail -n 20 "$work"/*.out "$work"/*.err >&2
			exit 1
		fi
		sleep 0.05
	done
}

# This namespace is the Windows host, since wineserver opens all of its sockets.
# It gets no default route, with which wine 8 cannot list the interfaces.
connect() {
	mount -t tmpfs tmpfs /run
	ip netns add linux
	ip link set dev lo up
	ip link add dev eth0 up type veth peer name eth0 netns linux
	ip address add 198.18.0.1/16 dev eth0
	ip -n linux address add 198.18.0.2/16 dev eth0
	ip -n linux link set dev eth0 up
}

play() {
	export WINEPREFIX=$work/prefix WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml='
	[[ -d $WINEPREFIX ]] || wineboot --init 2>/dev/null
	cp "$work/bcryptprimitives.dll" "$WINEPREFIX/drive_c/windows/system32/"
	local member=(pipe ports --ipv4 --stay --json --verbose --wait 2) pair='"joined":\["' began
	: >"$work/linux.out" >"$work/windows.out"
	echo from linux | ip netns exec linux "$work/clique" "${member[@]}" >"$work/linux.out" 2>"$work/linux.err" &
	echo from windows | wine "$work/clique.exe" "${member[@]}" 2> >(cat >"$work/windows.err") | cat >"$work/windows.out" &
	await linux.out 1 'from windows'
	await windows.out 1 'from linux'
	echo "ok: Windows and Linux share a room"

	for _ in 1 2 3; do
		local failed joined
		failed=$(grep -c '"reason":"failed"' "$work/linux.out" || true)
		ip address del 198.18.0.1/16 dev eth0
		await linux.out $((failed + 1)) '"reason":"failed"'
		joined=$(grep -c "$pair" "$work/linux.out")
		began=$(date +%s%3N)
		ip address add 198.18.0.1/16 dev eth0
		await linux.out $((joined + 1)) "$pair"
		echo "ok: Windows is back $(($(date +%s%3N) - began)) ms after its address"
	done
	# Unicast would bring it back too, so look at the membership itself.
	if grep 'cannot join' "$work/windows.err" >&2; then exit 1; fi

	ip -n linux link set dev eth0 multicast off
	echo by unicast | ip netns exec linux timeout 60 "$work/clique" pipe ports --ipv4 --wait 3 --peer 198.18.0.1 >/dev/null
	await windows.out 1 'by unicast'
	echo "ok: Windows answers --peer"
}

if [[ ${1:-} == --inside ]]; then
	work=$2
	connect
	play
	exit # which ends every process of the namespace
fi

if [[ -n ${WINE_CACHE:-} ]]; then
	work=$(realpath "$WINE_CACHE")
else
	work=$(mktemp -d)
	trap 'rm -rf "$work"' EXIT
fi
(build)
isolate=(unshare --net --mount --pid --fork --kill-child --mount-proc)
((EUID == 0)) || isolate+=(--map-root-user)
timeout --signal KILL 600 "${isolate[@]}" "$self" --inside "$work"
