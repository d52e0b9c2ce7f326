# Stands in for OpenWrt's /etc/rc.common, with as much of uci, procd, netifd and logd as contrib/openwrt/clique.init uses.
# It runs the command that the script puts together, as the user that it names. It neither respawns nor triggers.

uci() {
	[ "$1" = -q ] && shift
	local option=${2#clique.relay.}
	case $1 in
	get) sed -n "s/^\toption $option '\(.*\)'/\1/p" /etc/config/clique | grep . ;;
	set) sed -i "s/^\toption ${option%%=*} .*/\toption ${option%%=*} '${option#*=}'/" /etc/config/clique ;;
	esac
}

network_get_device() { [ "$2" = lan ] && export "$1=eth0"; }
network_get_ipaddr() { [ "$2" = lan ] && export "$1=198.18.0.2"; }
logread() { sed "s/^/daemon.err clique[$(cat /var/run/clique.pid)]: /" /tmp/log; }
enable() { :; }

procd_open_instance() { :; }
procd_set_param() { procd_append_param "$@"; }
procd_append_param() {
	local name=$1 word
	shift
	for word; do eval "procd_$name=\"\${procd_$name} '\$word'\""; done
}
procd_close_instance() {
	eval "env $procd_env su $procd_user -c \"exec $procd_command\" </dev/null >/dev/null 2>/tmp/log & echo \$! >$procd_pidfile"
}

restart() {
	local old=$(cat /var/run/clique.pid 2>/dev/null)
	[ -z "$old" ] || kill "$old"
	while [ -n "$old" ] && [ -e "/proc/$old/exe" ]; do sleep 1; done
	start_service
}

. "$1"
shift
"$@"
