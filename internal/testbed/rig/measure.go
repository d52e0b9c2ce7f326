package rig

import (
	"fmt"
	"os"
	"strconv"
	"strings"
)

// Traffic counts Ethernet frames, and their bytes with all headers. Without
// Config.SingleFrames an offloaded super-packet counts as one frame.
type Traffic struct{ Frames, Bytes uint64 }

// Sub returns the traffic since an earlier reading.
func (t Traffic) Sub(earlier Traffic) Traffic {
	return Traffic{t.Frames - earlier.Frames, t.Bytes - earlier.Bytes}
}

// Sent returns all that the hosts have put on the air, lost or not. A multicast
// frame counts once. So do the kernel's few ARP, IGMP and MLD frames.
func (r *Rig) Sent() (Traffic, error) {
	hosts, err := r.Counters()
	var sum Traffic
	for _, c := range hosts {
		sum.Frames += c.Sent.Frames
		sum.Bytes += c.Sent.Bytes
	}
	return sum, err
}

// Counters is the traffic of one host. Received leaves out what was lost or cut.
type Counters struct{ Sent, Received Traffic }

// Counters returns each host's traffic so far.
func (r *Rig) Counters() ([]Counters, error) {
	var table []byte
	err := r.hub.do(func() (err error) { table, err = os.ReadFile("/proc/thread-self/net/dev"); return err })
	if err != nil {
		return nil, err
	}
	hosts := make([]Counters, len(r.Hosts))
	for line := range strings.Lines(string(table)) {
		var c Counters
		var index, skip uint64
		// What a port receives, its host has sent.
		_, err := fmt.Sscanf(strings.TrimSpace(line), "p%d:%d %d %d %d %d %d %d %d %d %d", &index,
			&c.Sent.Bytes, &c.Sent.Frames, &skip, &skip, &skip, &skip, &skip, &skip, &c.Received.Bytes, &c.Received.Frames)
		if err == nil && index < uint64(len(hosts)) {
			hosts[index] = c
		}
	}
	return hosts, nil
}

// RSS returns the bytes of memory that a running process has resident.
func RSS(pid int) (uint64, error) { return memory(pid, "VmRSS:") }

// PeakRSS returns the most that RSS has been.
func PeakRSS(pid int) (uint64, error) { return memory(pid, "VmHWM:") }

func memory(pid int, key string) (uint64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	for line := range strings.Lines(string(status)) {
		if f := strings.Fields(line); len(f) == 3 && f[0] == key {
			kib, err := strconv.ParseUint(f[1], 10, 64)
			return kib << 10, err
		}
	}
	return 0, fmt.Errorf("process %d has ended", pid)
}
