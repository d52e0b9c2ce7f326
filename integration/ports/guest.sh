# The first process of router.sh's guest. It runs the commands that come on the console.
/bin/busybox mount -t proc proc /proc
/bin/busybox --install -s /bin
export PATH=/usr/bin:/bin
mount -t devtmpfs dev /dev
mount -t tmpfs -o size=40m tmp /tmp
ln -s /tmp /var/run
chmod 755 / /etc /etc/clique /usr /usr/bin /usr/bin/clique
echo 'clique:x:100:100::/:/bin/sh' >/etc/passwd
echo 'clique:x:100:' >/etc/group
touch /lib/functions/network.sh
hostname router
ip link set lo up
ip address add 198.18.0.2/16 dev eth0
ip link set eth0 up
stty -echo

available() { awk '/MemAvailable/ {print int($2 / 1024 + 0.5)}' /proc/meminfo; }

# leave fills the memory until at most so many MB are available.
leave() {
	while [ "$(available)" -gt "$1" ]; do head -c 262144 /dev/zero >>/tmp/ballast; done
	available
}

# listen BYTES ROOM [FLAG...] starts a member, and takes the digest of the first bytes that it prints.
listen() {
	bytes=$1
	shift
	rm -f /tmp/out
	mkfifo /tmp/out
	clique pipe "$@" --stay --fail-after 60s </dev/null >/tmp/out 2>/tmp/err &
	member=$!
	head -c "$bytes" </tmp/out | md5sum >/tmp/digest &
	digest=$!
}

heard() { wait $digest && cat /tmp/digest; }

peak_of() { awk '/VmHWM/ {print $2}' "/proc/$1/status"; }

# peak ends the member that listens.
peak() { peak_of $member && kill $member && wait $member; }

peak_of_service() { peak_of "$(cat /var/run/clique.pid)"; }

written() { sync && awk '$3 == "vda" {print $10}' /proc/diskstats; }

echo ready
while read -r command; do eval "$command"; done
