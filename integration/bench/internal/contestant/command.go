package contestant

import (
	"fmt"
	"net/netip"
	"os"
	"strconv"
	"strings"
)

// A Seat is one member's place in a group.
type Seat struct {
	Self    int
	Addrs   []netip.Addr // the IPv4 address of every member
	Size    int          // of every message
	Verbose bool
}

var driverFlags = map[Kind][]string{
	Sealed:      {"-sealed"},
	Total:       {"-total"},
	SmallBuffer: {"-small-buffer"},
	Raw:         {"-raw", "gro"},
	RawSegment:  {"-raw", "segment"},
	RawBatch:    {"-raw", "mmsg"},
}

// Command returns the command line of one member of k, which must have been built.
func (kit *Kit) Command(k Kind, seat Seat) ([]string, error) {
	var argv []string
	switch k {
	case Pipe:
		return []string{kit.Clique(), "pipe", "--json", "bench"}, nil
	case JGroups:
		hostname, err := os.Hostname()
		if err != nil {
			return nil, err
		}
		// Without a hosts file Java waits for a name server that is not there.
		hosts, err := kit.write(fmt.Sprintln(seat.Addrs[seat.Self], hostname))
		if err != nil {
			return nil, err
		}
		argv = []string{
			"java", "-cp", kit.from.JGroups + ":" + kit.dir,
			"-Djava.net.preferIPv4Stack=true", "-Djdk.net.hosts.file=" + hosts,
			"-Djgroups.bind_addr=" + seat.Addrs[seat.Self].String(), "JGroupsDriver",
		}
	case Corosync:
		conf, err := kit.write(corosyncConf(seat.Addrs))
		if err != nil {
			return nil, err
		}
		argv = []string{"env", "COROSYNC_CONF=" + conf, kit.path("corosync-driver")}
	case NORM:
		argv = []string{kit.path("norm-driver")}
	default:
		argv = append([]string{kit.path("driver"), fmt.Sprint("-v=", seat.Verbose)}, driverFlags[k]...)
	}
	return append(argv, strconv.Itoa(seat.Self), strconv.Itoa(len(seat.Addrs)), strconv.Itoa(seat.Size)), nil
}

// write puts text in a new file, and returns its name.
func (kit *Kit) write(text string) (string, error) {
	f, err := os.CreateTemp(kit.dir, "*.conf")
	if err != nil {
		return "", err
	}
	defer f.Close()
	_, err = f.WriteString(text)
	return f.Name(), err
}

// corosyncConf chooses the multicast transport without encryption, and leaves
// the protocol's settings at their defaults.
func corosyncConf(addrs []netip.Addr) string {
	var nodes strings.Builder
	for i, addr := range addrs {
		fmt.Fprintf(&nodes, "\tnode {\n\t\tnodeid: %d\n\t\tring0_addr: %s\n\t}\n", i+1, addr)
	}
	return `totem {
	version: 2
	cluster_name: bench
	transport: udp
	ip_version: ipv4
	crypto_cipher: none
	crypto_hash: none
}
system {
	sched_rr: no
	move_to_root_cgroup: no
	state_dir: /run
}
logging {
	to_stderr: yes
	to_syslog: no
}
nodelist {
` + nodes.String() + "}\n"
}
