#!/usr/bin/env bash
# Runs the router build under Debian's MIPS kernel, on an emulated 24Kc with 64 MB of memory
# and a disk of 16 MB, in a room with the native build. The guest's only link is a tap
# device in this script's namespace. It is not OpenWrt: openwrt.sh stands in for that.
#
# usage: integration/ports/router.sh
# It fetches Debian 12's linux-image-4kc-malta and busybox-static for mipsel, and installs neither.
. "$(dirname "$0")/common.sh"

fetch() (
	mkdir -p "$work/apt/lists/partial" "$work/apt/archives/partial"
	cd "$work/apt"
	touch status
	echo 'deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] http://deb.debian.org/debian bookworm main' >sources.list
	local kernel package apt=(-qq -o APT::Architecture=mipsel -o APT::Architectures=mipsel -o Acquire::Languages=none
		-o Dir::State::lists="$PWD/lists" -o Dir::State::status="$PWD/status" -o Dir::Cache="$PWD"
		-o Dir::Etc::sourcelist="$PWD/sources.list" -o Dir::Etc::sourceparts=- -o APT::Sandbox::User="$(id -un)")
	apt-get "${apt[@]}" update
	kernel=$(apt-cache "${apt[@]}" depends linux-image-4kc-malta | awk '/Depends/ {print $2}')
	apt-get "${apt[@]}" download "$kernel" busybox-static
	for package in *.deb; do dpkg -x "$package" root; done
	mv root "$work/debian"
)

build() {
	need qemu-system-mipsel:qemu-system-mips apt-get:apt depmod:kmod cpio:cpio mke2fs:e2fsprogs curl:curl
	build_linux mipsle -tags router
	[[ -d $work/debian ]] || fetch
	local version modules initrd=$work/initrd disk=$work/disk
	version=$(ls "$work/debian/lib/modules")
	[[ -e $work/debian/lib/modules/$version/modules.dep ]] || depmod -b "$work/debian" "$version"
	mapfile -t modules < <(modprobe -d "$work/debian" -S "$version" --show-depends -a virtio_pci virtio_blk virtio_net crc32c_generic ext4 |
		awk '$1 == "insmod" && !seen[$2]++ {print $2}')

	# The programs are on a disk, as on a router, so that memory can be had by dropping their pages.
	rm -rf "$initrd" "$disk" "$work/disk.img"
	mkdir -p "$initrd"/{dev,root} "$disk"/{bin,dev,proc,tmp,usr/bin,etc/{init.d,config,clique},lib/functions,var}
	cp "$work/debian/bin/busybox" "${modules[@]}" "$initrd"
	cat >"$initrd/init" <<-EOF
		#!/busybox sh
		for module in ${modules[*]##*/}; do /busybox insmod /\$module; done
		/busybox mount -t devtmpfs dev /dev
		/busybox mount -t ext4 -o noatime /dev/vda /root
		exec /busybox switch_root /root /bin/busybox sh /init
	EOF
	chmod +x "$initrd/init"
	(cd "$initrd" && find . | cpio --quiet -o -H newc | gzip -1) >"$work/initrd.gz"
	cp "$work/debian/bin/busybox" "$disk/bin"
	cp "$work/clique-mipsle" "$disk/usr/bin/clique"
	cp integration/ports/guest.sh "$disk/init"
	cp integration/ports/openwrt.sh "$disk/etc/rc.common"
	cp contrib/openwrt/clique.init "$disk/etc/init.d/clique"
	cp contrib/openwrt/clique.config "$disk/etc/config/clique"
	CLIQUE_PASSWORD='open sesame' "$work/clique" key vault >"$disk/keys"
	mke2fs -q -t ext2 -b 1024 -N 1024 -m 0 -d "$disk" "$work/disk.img" 16M >/dev/null
}

shopt -s inherit_errexit

boot() {
	ip tuntap add dev tap0 mode tap
	ip address add 198.18.0.1/16 dev tap0
	ip link set dev tap0 up
	: >guest.out
	exec 3> >(qemu-system-mipsel -machine malta -cpu 24Kc -m 64 -nodefaults -display none -serial stdio -no-reboot \
		-kernel debian/boot/vmlinuz-* -initrd initrd.gz -append 'console=ttyS0 quiet panic=-1' \
		-drive file=disk.img,format=raw,if=virtio \
		-netdev tap,id=lan,ifname=tap0,script=no,downscript=no -device virtio-net-pci,netdev=lan,romfile= >guest.out 2>guest.err)
	await guest.out 1 '^ready'
	echo "ok: the guest is up: $(guest uname -rm), $(guest available) MB available"
}

# guest runs a command there, prints its output, and fails if it does.
guest() {
	local id=$RANDOM$RANDOM
	echo "echo begin$id; { $*; } </dev/null; echo end$id \$?" >&3
	await guest.out 1 "^end$id"
	tr -d '\r' <guest.out | sed -n "/^begin$id/,/^end$id/p" | sed '1d;$d'
	grep -aq "^end$id 0" guest.out || fail "in the guest: $*: $(tail -n 12 guest.out)"
}

# carries FILE "ROOM FLAGS" [PASSWORD] sends lines to the guest's pipe, whose output has to have the same digest.
carries() {
	local began=$SECONDS
	guest listen "$(wc -c <"$1")" "$2"
	env ${3:+"CLIQUE_PASSWORD=$3"} timeout 300 ./clique pipe "${2%% *}" --wait 2 --fail-after 60s --verbose <"$1" >/dev/null 2>sender.err ||
		fail "$(cat sender.err)"
	[[ $(guest heard) == "$(md5sum <"$1")" ]] || fail "$1 has not arrived whole"
	echo "in $((SECONDS - began)) s, with a peak of $(guest peak) kB"
}

lines() { head -c $(($1 * $2 * 3 / 4)) /dev/urandom | base64 -w "$2"; }

large_messages() {
	local result
	echo "== with $(guest leave 38) MB available"
	lines 20000 1000 >stream.txt
	result=$(carries stream.txt lobby)
	echo "ok: 20 MB in lines of 1,000 bytes arrive $result"
	lines 3 3000000 >large.txt
	result=$(carries large.txt lobby)
	echo "ok: three messages of 3 MB arrive $result"

	guest listen 6 lobby
	lines 1 $((16 << 20)) | timeout 300 ./clique pipe lobby --wait 2 --fail-after 60s >/dev/null 2>&1 || true # for want of its acknowledgement
	result=$(guest grep -m 1 too.large /tmp/err)
	echo after | timeout 300 ./clique pipe lobby --wait 2 --fail-after 60s >/dev/null
	[[ $(guest heard) == "$(echo after | md5sum)" ]] || fail "the router is not back after a message of 16 MiB"
	echo "ok: a message of 16 MiB is refused, and the router comes back, with a peak of $(guest peak) kB: $result"
	result=$(guest 'head -c 16777216 /dev/zero | clique pipe lobby 2>&1 | grep memory')
	echo "ok: nor does it send one: $result"
	guest 'echo hi | CLIQUE_PASSWORD=x clique pipe vault' >/dev/null
	echo "ok: it derives a key from a password"
}

private_room() {
	local result
	echo "== with $(guest leave 24) MB available"
	result=$(guest 'CLIQUE_PASSWORD=x clique pipe vault 2>&1 | grep key-file')
	echo "ok: a password is refused: $result"
	lines 5000 1000 >stream.txt
	result=$(carries stream.txt 'vault --key-file /keys' 'open sesame')
	echo "ok: with the key, 5 MB from a member with the password arrive $result"
}

relay() {
	local link before call=(curl -fsS --noproxy '*' --max-time 60 -H 'Clique-Visitor: 0123456789abcdef0123456789abcdef')
	guest cp /keys /etc/clique/keys
	link=$(guest /etc/init.d/clique relay vault | grep -o 'http://.*')
	[[ $(guest /etc/init.d/clique link) == *"$link" ]] || fail "the service shows another link"
	"${call[@]}" "$link" | grep -c '<html' >/dev/null
	"${call[@]}" "${link}enter" -d '{"nick": "phone"}'
	"${call[@]}" "${link}input" -d '{"room": "vault", "text": "said on the page"}' >/dev/null
	: >chat.out
	seq -f 'line %g' 300 | CLIQUE_PASSWORD='open sesame' ./clique chat vault --no-history --stay --fail-after 60s >chat.out 2>chat.err &
	await chat.out 1 'said on the page'
	guest "until [ \$(cat /etc/clique/chat/*.history | wc -l) -gt 301 ]; do sleep 1; done"
	"${call[@]}" "${link}events" | grep -c 'line 300' >/dev/null
	echo "ok: one command makes it a relay whose page chats with the room, with a peak of $(guest peak_of_service) kB"

	before=$(guest written)
	for _ in 1 2 3; do "${call[@]}" "${link}events" >/dev/null && sleep 10; done
	[[ $(guest written) == "$before" ]] || fail "a quiet relay writes to its disk"
	echo "ok: a quiet relay writes nothing in 30 s; 301 lines take $(guest 'cat /etc/clique/chat/*.history | wc -c') bytes"
	[[ $(guest /etc/init.d/clique relay vault) == *"$link" ]] || fail "the link has not outlasted a restart"
	guest '! dmesg | grep -i "out of memory"'
	echo "ok: the link outlasts a restart, and the kernel has killed nothing"
}

play() {
	cd "$work"
	boot
	trap '(($? == 0)) || guest "tail /tmp/err /tmp/log; dmesg | tail; true" >&2' EXIT
	large_messages
	private_room
	relay
}

main "$@"
