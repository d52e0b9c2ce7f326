#!/usr/bin/env bash
# Puts five builds in one private room, over a bridge that loses 3% of the datagrams:
# the native one, Windows under wine, and arm64 and both byte orders of MIPS under qemu-user.
# Each sends a short line and a long one in total order, and all must print the same.
# Then the big-endian router build and the native one chat.
#
# usage: integration/ports/room.sh
. "$(dirname "$0")/common.sh"

hosts=(native arm64 mips mipsle)

build() {
	need qemu-mips:qemu-user nft:nftables
	build_windows
	build_linux arm64
	build_linux mips -tags router
	build_linux mipsle -tags router
}

# This namespace holds the bridge and is the Windows host, since wineserver opens all of its sockets.
connect() {
	local host n=1
	ip link add dev br0 up type bridge mcast_snooping 0
	ip address add 198.18.0.1/16 dev br0
	for host in "${hosts[@]}"; do
		ip netns add "$host"
		# qemu-user leaves the interface index of IP_PKTINFO in the host's byte order. This one is the same in both.
		ip -n "$host" link add dev eth0 index $((0x00010100)) type veth peer name "to-$host" netns 1
		ip link set dev "to-$host" master br0 up
		ip -n "$host" address add "198.18.0.$((++n))/16" dev eth0
		ip -n "$host" link set dev eth0 up
		ip netns exec "$host" nft 'add table inet t; add chain inet t c { type filter hook input priority 0; };' \
			'add rule inet t c meta l4proto udp numgen random mod 100 < 3 drop'
	done
}

# on HOST ARGUMENT... runs that host's build. The routers have the key, and the others the password.
# qemu-user 7 garbles an IPv4 membership for 64 bits, and the size of UDP segments for the other byte order.
on() {
	local password=(--password-file password) key=(--key-file keys)
	case $1 in
	windows) wine clique.exe "${@:2}" "${password[@]}" 2> >(cat >&2) | cat ;;
	native) ip netns exec "$1" ./clique "${@:2}" "${password[@]}" ;;
	arm64) ip netns exec "$1" qemu-aarch64 clique-arm64 "${@:2}" --ipv6 "${password[@]}" ;;
	mips) CLIQUE_OFFLOAD=off ip netns exec "$1" qemu-mips -cpu 24Kc clique-mips "${@:2}" "${key[@]}" ;;
	mipsle) ip netns exec "$1" qemu-mipsel -cpu 24Kc clique-mipsle "${@:2}" "${key[@]}" ;;
	esac
}

play() {
	local host patient=(--fail-after 20s --verbose)
	cd "$work"
	connect
	prepare_wine
	echo 'open sesame' >password
	./clique key --password-file password ports talk >keys
	for host in windows "${hosts[@]}"; do
		{ echo "from $host: grüße" && head -c 150000 /dev/urandom | base64 -w 0 && echo " ends $host"; } >"$host.in"
		: >"$host.out"
		on "$host" pipe ports --name "$host" --wait 5 --stay --order total "${patient[@]}" <"$host.in" >"$host.out" 2>"$host.err" &
	done
	for host in windows "${hosts[@]}"; do
		await "$host.out" 5 ' ends '
		cmp windows.out "$host.out" || fail "windows and $host have printed different things"
	done
	cmp <(sort ./*.in) <(sort native.out) || fail "what was printed is not what was sent"
	echo "ok: windows ${hosts[*]} share a private room, and print the same ten messages in the same order"

	for host in native mips; do
		: >"$host-chat.out"
		echo "$host speaks" | on "$host" chat talk --name "$host" --no-history --stay "${patient[@]}" >"$host-chat.out" 2>"$host-chat.err" &
	done
	await native-chat.out 1 'mips speaks'
	await mips-chat.out 1 'native speaks'
	echo "ok: big-endian MIPS and the native build accept each other's signed lines"
}

main "$@"
