package rig

import (
	"fmt"
	"os"
	"strings"
	"time"
)

const (
	// channelDevice is where every frame goes first when the channel is slow or delayed.
	channelDevice = "air"
	// channelQueue is how long a frame may wait for a slow channel before it is dropped.
	channelQueue = 100 * time.Millisecond
	// maxDelayed bounds the frames in the delay line.
	maxDelayed = 1 << 16
)

// buildChannel sends what enters any port through one device. That is an ifb,
// which hands a frame back to its port, or for a delay or two rates a tap, which
// hands it to this process. Neither needs netem, which many kernels lack.
func (r *Rig) buildChannel() error {
	var err error
	switch {
	case r.cfg.held():
		err = r.buildDelayLine()
	case r.cfg.Rate > 0:
		err = r.hub.batch("ip", "link add "+channelDevice+" up type ifb\n")
	default:
		return nil
	}
	if err != nil {
		return err
	}
	var script strings.Builder
	if r.cfg.Rate > 0 && r.cfg.UnicastRate == 0 {
		burst := max(2*1514, r.cfg.Rate/8/250) // two frames, or a tick of a coarse timer
		fmt.Fprintf(&script, "qdisc add dev %s root tbf rate %dbit burst %d latency %dms\n",
			channelDevice, r.cfg.Rate, burst, channelQueue.Milliseconds())
	}
	for _, h := range r.Hosts {
		fmt.Fprintf(&script, "qdisc add dev %s ingress\n", h.port())
		fmt.Fprintf(&script, "filter add dev %s parent ffff: protocol all u32 match u32 0 0 action mirred egress redirect dev %s\n",
			h.port(), channelDevice)
	}
	return r.hub.batch("tc", script.String())
}

func (r *Rig) buildDelayLine() error {
	var tap *os.File
	err := r.hub.do(func() (err error) { tap, err = openTap(channelDevice); return err })
	if err != nil {
		return err
	}
	r.delay = newDelayLine(tap, r.cfg)
	if err := r.hub.batch("ip", "link set "+channelDevice+" up master br0 txqueuelen 10000\n"); err != nil {
		return err
	}
	// All frames enter the bridge by the tap, so it cannot learn where the hosts are.
	var script strings.Builder
	script.WriteString("link set dev " + channelDevice + " learning off\n")
	for _, h := range r.Hosts {
		fmt.Fprintf(&script, "fdb replace %s dev %s master static\n", h.mac(), h.port())
	}
	return r.hub.batch("bridge", script.String())
}

// A delayLine writes each frame that it reads from a tap back to it, later.
type delayLine struct {
	tap    *os.File
	frames chan delayed
	closed chan struct{}
}

type delayed struct {
	frame []byte
	due   time.Time
}

func newDelayLine(tap *os.File, cfg Config) *delayLine {
	d := &delayLine{tap, make(chan delayed, maxDelayed), make(chan struct{})}
	go d.read(cfg)
	go d.write()
	return d
}

func (d *delayLine) read(cfg Config) {
	defer close(d.closed)
	buf := make([]byte, 1<<16)
	var busyUntil time.Time
	for {
		n, err := d.tap.Read(buf)
		if err != nil {
			return
		}
		at := time.Now()
		if cfg.UnicastRate > 0 {
			wait := max(busyUntil.Sub(at), 0)
			if wait > channelQueue {
				continue
			}
			at = at.Add(wait + cfg.airtime(buf[:n]))
			busyUntil = at
		}
		select {
		case d.frames <- delayed{append([]byte(nil), buf[:n]...), at.Add(cfg.Delay)}:
		default: // a full line loses frames, as a full queue does
		}
	}
}

// airtime is how long an Ethernet frame takes on a channel with two rates.
func (c Config) airtime(frame []byte) time.Duration {
	rate := c.UnicastRate
	if frame[0]&1 != 0 { // a group address
		rate = c.Rate
	}
	return time.Duration(len(frame)) * 8 * time.Second / time.Duration(rate)
}

func (d *delayLine) write() {
	for {
		select {
		case f := <-d.frames:
			time.Sleep(time.Until(f.due))
			_, _ = d.tap.Write(f.frame) // fails only once the tap is closed
		case <-d.closed:
			return
		}
	}
}

func (d *delayLine) close() { _ = d.tap.Close() }
