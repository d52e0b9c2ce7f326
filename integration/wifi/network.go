//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// stations is how many hosts a scenario has. Each has one radio.
const stations = 4

// A network is hosts that are joined by nothing but their radios.
type network struct {
	*rig.Rig
	firstRadio int
	chain      bool
	dir        string // where the recipes run
}

func newNetwork(firstRadio int, chain bool) (*network, error) {
	r, err := rig.Unwired(stations)
	if err != nil {
		return nil, err
	}
	n := &network{Rig: r, firstRadio: firstRadio, chain: chain}
	n.dir, err = os.MkdirTemp("", "station")
	for i, h := range r.Hosts {
		var thread int
		err = errors.Join(err, h.Do(func() error { thread = unix.Gettid(); return nil }), n.inRange(i, true))
		_, moveErr := run(background, "", "iw", "phy", fmt.Sprint("phy", firstRadio+i), "set", "netns", strconv.Itoa(thread))
		err = errors.Join(err, moveErr, n.sh(i, fmt.Sprintf("ip link set wlan%d name wlan0", firstRadio+i)))
	}
	if err != nil {
		r.Close()
		return nil, err
	}
	return n, nil
}

// close silences the radios first, for the daemons outlive their rig.
func (n *network) close() {
	_ = n.everywhere("ip link set wlan0 down") // the next scenario has radios of its own
	n.Close()
}

// inRange brings a station within range of its neighbours, or takes it away. Two
// radios of mac80211_hwsim hear each other if their groups have a bit in common.
func (n *network) inRange(station int, in bool) error {
	group := uint64(1)
	switch {
	case !in:
		group = 1 << (stations + 1)
	case n.chain:
		group = 3 << station
	}
	path := fmt.Sprintf("/sys/kernel/debug/ieee80211/phy%d/hwsim/group", n.firstRadio+station)
	return os.WriteFile(path, fmt.Append(nil, group<<(n.firstRadio/stations*(stations+2))), 0)
}

func (n *network) sh(station int, script string) error {
	// A daemon would keep the pipes of its output open.
	log := filepath.Join(n.dir, "output")
	_, err := n.Hosts[station].Run("sh", "-ec", fmt.Sprintf("cd %s; exec >%s 2>&1\n%s", n.dir, log, script))
	if err != nil {
		text, _ := os.ReadFile(log) // only for the message
		return fmt.Errorf("%w\n%s", err, text)
	}
	return nil
}

func (n *network) everywhere(script string) (err error) {
	for i := range stations {
		err = errors.Join(err, n.sh(i, script))
	}
	return err
}

func (n *network) write(name, text string) error {
	return os.WriteFile(filepath.Join(n.dir, name), []byte(text), 0o600)
}

// datagrams counts what all hosts have sent by UDP, in both families.
func (n *network) datagrams() (sum int, err error) {
	for _, h := range n.Hosts {
		err = errors.Join(err, h.Do(func() error {
			v4, err4 := os.ReadFile("/proc/thread-self/net/snmp")
			v6, err6 := os.ReadFile("/proc/thread-self/net/snmp6")
			var in, noPort, bad, out4, out6 int
			_, after6, _ := strings.Cut(string(v6), "Udp6OutDatagrams")
			after4 := string(v4[max(strings.LastIndex(string(v4), "\nUdp: "), 0):])
			_, scan4 := fmt.Sscanf(strings.TrimSpace(after4), "Udp: %d %d %d %d", &in, &noPort, &bad, &out4)
			_, scan6 := fmt.Sscan(after6, &out6)
			sum += out4 + out6
			return errors.Join(err4, err6, scan4, scan6)
		}))
	}
	return sum, err
}
