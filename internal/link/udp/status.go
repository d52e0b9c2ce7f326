package udp

import "net/netip"

// Status is what a carrier knows of its host, for a diagnosis.
type Status struct {
	Port          int
	Interfaces    []Interface
	NoNetlink     bool // so Interfaces may lack some, and of IPv6 has only link-local addresses
	Peers         []netip.AddrPort
	ReceiveBuffer int // in datagrams
	Warnings      []Warning
}

// Status returns a snapshot, which the caller must not change.
func (c *Carrier) Status() Status {
	t := c.table.Load()
	return Status{
		Port:          c.cfg.Port,
		Interfaces:    t.interfaces,
		NoNetlink:     t.limited,
		Peers:         c.peers.addresses(),
		ReceiveBuffer: c.receiveBuffer() / datagramCost,
		Warnings:      c.warnings.list(),
	}
}
