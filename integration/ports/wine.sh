#!/usr/bin/env bash
# Runs the Windows build under wine, in one room with the Linux build:
#
#   1. the two exchange a line by multicast;
#   2. the Windows host loses its IPv4 address and gets it back, and rejoins;
#   3. the Linux build calls the Windows one with --peer.
#
# usage: integration/ports/wine.sh
# It needs go, and Debian's wine, wine64, binutils-mingw-w64-x86-64 and iproute2.
. "$(dirname "$0")/common.sh"

build() { build_windows; }

# This namespace is the Windows host, since wineserver opens all of its sockets.
# It gets no default route, with which wine 8 cannot list the interfaces.
connect() {
	ip netns add linux
	ip link add dev eth0 up type veth peer name eth0 netns linux
	ip address add 198.18.0.1/16 dev eth0
	ip -n linux address add 198.18.0.2/16 dev eth0
	ip -n linux link set dev eth0 up
}

play() {
	connect
	prepare_wine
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

main "$@"
