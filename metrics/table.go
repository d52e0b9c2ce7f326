package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/clique-mesh/clique"
)

// A metric is one family of series, and how to read it from a snapshot.
type metric struct {
	name   string
	kind   prometheus.ValueType
	labels []string
	help   string
	read   func(s *clique.Stats, emit emit)
}

type emit func(value float64, labels ...string)

const (
	counter = prometheus.CounterValue
	gauge   = prometheus.GaugeValue
)

// The names are part of the interface: add to them, and change none.
var table = []*metric{
	{"members", gauge, nil, "Members in the current view.",
		func(s *clique.Stats, emit emit) { emit(float64(s.Members)) }},
	{"view_changes_total", counter, nil, "Views installed after the first.",
		func(s *clique.Stats, emit emit) { emit(float64(s.ViewChanges)) }},
	{"view_change_seconds_total", counter, nil, "Time for which view changes held sending up.",
		func(s *clique.Stats, emit emit) { emit(s.ViewChangeTime.Seconds()) }},

	{"messages_sent_total", counter, nil, "Messages accepted from this member.",
		func(s *clique.Stats, emit emit) { emit(float64(s.MessagesSent)) }},
	{"messages_delivered_total", counter, nil, "Messages delivered to this member, its own included.",
		func(s *clique.Stats, emit emit) { emit(float64(s.MessagesDelivered)) }},

	{"datagrams_total", counter, []string{"direction"}, "UDP datagrams.", datagrams(packets)},
	{"datagram_bytes_total", counter, []string{"direction"}, "Payload of UDP datagrams.", datagrams(bytes)},
	{"frames_total", counter, []string{"direction", "kind"}, "Protocol frames inside the datagrams.", frames(packets)},
	{"frame_bytes_total", counter, []string{"direction", "kind"}, "Size of the protocol frames.", frames(bytes)},
	{"drops_total", counter, []string{"reason"}, "Datagrams and frames discarded.",
		func(s *clique.Stats, emit emit) {
			for reason, n := range s.Drops {
				emit(float64(n), reason)
			}
		}},

	{"repairs_asked_total", counter, nil, "Repair requests sent.",
		func(s *clique.Stats, emit emit) { emit(float64(s.RepairsAsked)) }},
	{"repairs_answered_total", counter, nil, "Packets sent again, parity included.",
		func(s *clique.Stats, emit emit) { emit(float64(s.RepairsAnswered)) }},
	{"repairs_suppressed_total", counter, nil, "Requests and answers that another member made needless.",
		func(s *clique.Stats, emit emit) { emit(float64(s.RepairsSuppressed)) }},

	{"window_used_packets", gauge, nil, "Own packets not yet acknowledged.",
		func(s *clique.Stats, emit emit) { emit(float64(s.WindowUsed)) }},
	{"window_size_packets", gauge, nil, "The bound on own packets not yet acknowledged.",
		func(s *clique.Stats, emit emit) { emit(float64(s.WindowSize)) }},
	{"held_back_packets", gauge, nil, "Packets that wait for an earlier one.",
		func(s *clique.Stats, emit emit) { emit(float64(s.HeldBack)) }},
	{"backlog_bytes", gauge, nil, "Messages that wait for the application to read them.",
		func(s *clique.Stats, emit emit) { emit(float64(s.Backlog)) }},
	{"round_trip_seconds", gauge, nil, "Round trip to the slowest member.",
		func(s *clique.Stats, emit emit) { emit(s.RoundTrip.Seconds()) }},
}

func packets(t clique.Traffic) float64 { return float64(t.Packets) }
func bytes(t clique.Traffic) float64   { return float64(t.Bytes) }

func datagrams(unit func(clique.Traffic) float64) func(*clique.Stats, emit) {
	return func(s *clique.Stats, emit emit) {
		emit(unit(s.Sent), "sent")
		emit(unit(s.Received), "received")
	}
}

func frames(unit func(clique.Traffic) float64) func(*clique.Stats, emit) {
	return func(s *clique.Stats, emit emit) {
		for kind, t := range s.FramesSent {
			emit(unit(t), "sent", kind)
		}
		for kind, t := range s.FramesReceived {
			emit(unit(t), "received", kind)
		}
	}
}
