package link

import (
	"slices"
	"testing"
)

func (n *network) survey(queries int) (listings []Listing) {
	n.tap = func(_ int, d Datagram) {
		if l, ok := ParseListing(d.Data); ok && d.Path.Directory {
			listings = append(listings, l)
		}
	}
	for range queries {
		for _, h := range n.hosts {
			n.receive(h, Datagram{Data: SurveyQuery(), Path: Path{Segment: 1, Directory: true}})
		}
		n.run(ms)
	}
	n.run(SurveyWait)
	return listings
}

func TestSurvey(t *testing.T) {
	seeds(t, 2, func(t *testing.T, n *network) {
		n.addMany(5)
		if got := n.survey(1); got != nil {
			t.Errorf("listed unasked: %v", got)
		}
		for _, h := range n.hosts {
			h.SetListing(5)
		}
		want := []Listing{{"lobby", 5}}
		if n.key != nil {
			want = nil
		}
		if got := n.survey(1); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
		if got := n.survey(2000); len(got) > 5*(4+9) {
			t.Errorf("%d answers in two seconds", len(got))
		}
	})
}

func TestListingIsOnlyText(t *testing.T) {
	for _, room := range []string{"", "\x1b[2J", "a\nb", "\xff", "\u009b"} {
		if l, ok := ParseListing(appendListing(nil, room, 1)); ok {
			t.Errorf("accepted %q", l.Room)
		}
	}
}

func TestProbeNamesTheDirection(t *testing.T) {
	seeds(t, 2, func(t *testing.T, n *network) {
		// Host 1 gets no multicast, and host 2 can send none.
		n.hears = func(from, to int, p Path) bool { return p.Segment == 0 || to != 1 && from != 2 }
		n.addMany(2)
		n.add()
		doctor := n.hosts[0]
		n.run(200 * ms)
		doctor.Probe(n.now)
		n.flush(doctor)
		n.run(10 * ms)
		got := map[int]Neighbour{}
		for _, neighbour := range doctor.Neighbours(n.now) {
			got[int(neighbour.Addr.Addr().As4()[3])] = neighbour
		}
		if x := got[1]; !x.Answered || !x.Multicast || x.HearsMyMulticast || !x.HearsMyUnicast || x.RoundTrip != 2*ms {
			t.Errorf("host 1: %+v", x)
		}
		if x := got[2]; !x.Answered || x.Multicast || !x.Unicast || !x.HearsMyMulticast {
			t.Errorf("host 2: %+v", x)
		}
	})
}

func TestObserverJoinsNothingTogether(t *testing.T) {
	seeds(t, 2, func(t *testing.T, n *network) {
		n.hears = func(from, to int, p Path) bool { return p.Segment == 0 || from == 2 || to == 2 }
		n.add(v4, v6)
		n.add(v4, v6)
		observer := n.add(v6)
		observer.cfg.Observer = true
		observer.renew(0)
		n.setPeers(observer, 0, 1)
		for range 20 {
			n.reach(500*ms, true)
		}
		for _, h := range n.hosts[:2] {
			if len(h.Neighbours(n.now)) != 1 || h.mesh.Relaying() || h.ifaces[0].speaks(n.now, ipv6) {
				t.Errorf("host %d was changed: %+v", h.index, h.Neighbours(n.now))
			}
		}
		if got := observer.Neighbours(n.now); len(got) != 2 {
			t.Errorf("the observer hears %+v", got)
		}
	})
}
