package soak

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/internal/sim/check"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// Config holds the flags of clique-soak, under their names.
type Config struct {
	Nodes    int
	Duration time.Duration
	Seed     uint64
	Faults   []string
	Settle   time.Duration

	Topology         string
	IPv6             bool
	Loss             float64
	Bandwidth        string
	UnicastBandwidth string
	Delay            time.Duration
	Unicast          bool

	Private bool
	Order   string
	Rate    float64
	Size    int
	MaxSize int

	Binary   string
	Report   string
	Logs     string
	Progress io.Writer
}

var topologies = map[string]rig.Topology{"full": rig.Full, "chain": rig.Chain, "grid": rig.Grid}

// Validate says which flag is wrong, if one is.
func (c *Config) Validate() error {
	_, knownTopology := topologies[c.Topology]
	_, faultsErr := parseFaults(c.Faults)
	_, bandwidthErr := parseBandwidth("--bandwidth", c.Bandwidth)
	_, unicastErr := parseBandwidth("--unicast-bandwidth", c.UnicastBandwidth)
	switch {
	case c.Nodes < 2 || c.Nodes > clique.MaxMembers:
		return fmt.Errorf("--nodes must be from 2 to %d, not %d", clique.MaxMembers, c.Nodes)
	case c.Duration <= 0:
		return errors.New("--duration must be above zero")
	case c.Settle < 10*time.Second:
		return errors.New("--settle must be at least 10s, for a healthy group may need that long")
	case !knownTopology:
		return fmt.Errorf("--topology must be full, chain or grid, not %q", c.Topology)
	case c.Unicast && c.Topology != "full":
		return errors.New("--unicast needs --topology full, where every address can be reached")
	case c.UnicastBandwidth != "" && c.Bandwidth == "":
		return errors.New("--unicast-bandwidth needs --bandwidth, which is then the speed of multicast")
	case !(c.Loss >= 0 && c.Loss < 100):
		return fmt.Errorf("--loss is a percentage from 0 to below 100, not %v", c.Loss)
	case c.Delay < 0 || c.Delay > time.Second:
		return fmt.Errorf("--delay must be from 0 to 1s, not %v", c.Delay)
	case !slices.Contains([]string{"causal", "total", "mixed"}, c.Order):
		return fmt.Errorf("--order must be causal, total or mixed, not %q", c.Order)
	case !(c.Rate >= 0 && c.Rate <= 10000):
		return fmt.Errorf("--rate must be from 0 to 10000, not %v", c.Rate)
	case c.Size < check.MinPayload || max(c.Size, c.MaxSize) > clique.MaxMessageSize:
		return fmt.Errorf("--size and --max-size must be from %d to %d", check.MinPayload, clique.MaxMessageSize)
	}
	return errors.Join(faultsErr, bandwidthErr, unicastErr)
}

// network is for a valid Config.
func (c *Config) network() rig.Config {
	bandwidth, _ := parseBandwidth("", c.Bandwidth)
	unicast, _ := parseBandwidth("", c.UnicastBandwidth)
	network := rig.Config{
		Hosts: c.Nodes, Topology: topologies[c.Topology], SingleFrames: true,
		Loss: c.Loss, Rate: bandwidth, UnicastRate: unicast, Delay: c.Delay,
	}
	if c.IPv6 {
		network.Family = rig.IPv6
	}
	return network
}

// Command returns a command line that plans the same faults and traffic.
func (c *Config) Command() string {
	s := fmt.Sprintf("clique-soak --nodes %d --duration %v --seed %d --faults %s --topology %s --loss %v --rate %v --size %d --max-size %d",
		c.Nodes, c.Duration, c.Seed, strings.Join(c.Faults, ","), c.Topology, c.Loss, c.Rate, c.Size, c.MaxSize)
	add := func(on bool, flag string) {
		if on {
			s += " --" + flag
		}
	}
	add(c.Bandwidth != "", "bandwidth "+c.Bandwidth)
	add(c.UnicastBandwidth != "", "unicast-bandwidth "+c.UnicastBandwidth)
	add(c.Delay > 0, "delay "+c.Delay.String())
	add(c.Order != "causal", "order "+c.Order)
	add(c.IPv6, "ipv6")
	add(c.Unicast, "unicast")
	add(c.Private, "private")
	return s
}

// parseBandwidth returns bits a second, or 0 for no limit.
func parseBandwidth(flag, text string) (int, error) {
	if text == "" {
		return 0, nil
	}
	for unit, scale := range map[string]float64{"kbit": 1e3, "mbit": 1e6, "gbit": 1e9} {
		number, ok := strings.CutSuffix(strings.TrimSuffix(strings.ToLower(text), "/s"), unit)
		if n, err := strconv.ParseFloat(number, 64); ok && err == nil && n*scale >= 1e4 && n*scale <= math.MaxInt32 {
			return int(n * scale), nil
		}
	}
	return 0, fmt.Errorf("%s must be from 10kbit to 2gbit, such as 6mbit, not %q", flag, text)
}
