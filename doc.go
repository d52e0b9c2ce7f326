// Package clique is reliable causal multicast with virtual synchrony, with no
// server and no configuration.
//
// [Join] enters a room. [Group.Recv] then yields one stream of views and
// messages, and [Group.Send] adds to everybody's. Members that step from one
// view to the same next one have delivered the same messages. Every part of a
// split group keeps working, and the parts merge by themselves.
//
// This package owns the goroutines, the clock and the sockets. The protocol
// beneath it touches none of them.
package clique
