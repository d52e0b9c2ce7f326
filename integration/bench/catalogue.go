package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/clique-mesh/clique/integration/bench/internal/contestant"
	"github.com/clique-mesh/clique/integration/bench/internal/trial"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// catalogue lists every row, with the headline figures first and those that leave the processors idle last.
func catalogue() []row {
	return slices.Concat(throughputRows(), lossRows(), latencyRows(), memoryRows(), scaleRows(), limitRows(),
		membershipRows(), chatRows(), churnRows(), radioRows(), longRows())
}

const (
	clique   = contestant.Clique
	raw      = contestant.Raw
	jgroups  = contestant.JGroups
	corosync = contestant.Corosync
	norm     = contestant.NORM
)

var (
	lan    = rig.Config{Hosts: 4}
	frames = rig.Config{Hosts: 4, SingleFrames: true}
)

func lossy(percent float64) rig.Config { return rig.Config{Hosts: 4, Loss: percent} }

func flood(who contestant.Kind, net rig.Config, senders, size int) trial.Flood {
	return trial.Flood{Who: who, Net: net, Senders: senders, Size: size, Period: 2 * time.Second}
}

func rate(who contestant.Kind, net rig.Config, senders, size int) source {
	return of(flood(who, net, senders, size), trial.Rate)
}

// steady is the row that asks for no view change during t.
func steady(id string, t trial.Trial) row {
	return row{id: id + "/views", title: "the same: view changes", figure: of(t, trial.ViewChanges), target: atMost(0)}
}

func throughputRows() []row {
	against := func(id, title string, senders, size int, factor float64) row {
		return row{
			id: id, title: title, unit: "msgs/s",
			figure: rate(clique, lan, senders, size),
			target: atLeast(factor).times(rate(jgroups, lan, senders, size)),
			beside: []source{rate(corosync, lan, senders, size), rate(norm, lan, senders, size)},
		}
	}
	doubled := func(r row) row {
		r.id, r.title = r.id+"/release", r.title+", against the release"
		r.target, r.beside = atLeast(2).times(r.figure.inRelease()), nil
		return r
	}
	small := against("one/100B", "one sender, 100 B", 1, 100, 5)
	kilobyte := against("one/1000B", "one sender, 1000 B", 1, 1000, 3)
	four := against("four/1000B", "four senders, 1000 B", 4, 1000, 3)
	stream := of(trial.Stream{Net: lan, Size: 1000, Period: 2 * time.Second}, trial.Rate)
	return []row{
		small, doubled(small),
		kilobyte, doubled(kilobyte),
		{
			id: "one/1000B/raw", title: "one sender, 1000 B, against the datagrams of raw UDP", unit: "msgs/s",
			figure: rate(clique, lan, 1, 1000), target: atLeast(0.3).times(rate(raw, lan, 1, 1400).as("raw UDP, 1400 B")),
		},
		four, doubled(four),
		{
			id: "four/share", title: "the same: furthest from an equal share", unit: "%",
			figure: of(flood(clique, lan, 4, 1000), trial.Unfairness), target: atMost(20),
		}, {
			id: "total/1000B", title: "four senders, 1000 B, total order", unit: "msgs/s",
			figure: rate(contestant.Total, lan, 4, 1000), target: atLeast(10).times(rate(corosync, lan, 4, 1000)),
		}, {
			id: "sealed/1000B", title: "one sender, 1000 B, private room", unit: "msgs/s",
			figure: rate(contestant.Sealed, lan, 1, 1000), target: atLeast(0.75).times(rate(clique, lan, 1, 1000).as("open room")),
		}, {
			id: "pipe/1000B", title: "clique pipe from stdin to stdout, lines of 1000 B", unit: "msgs/s",
			figure: stream, beside: []source{stream.inRelease(), rate(clique, lan, 1, 1000).as("the library")},
		}, {
			id: "one/1MiB", title: "one sender, 1 MiB", unit: "MB/s",
			figure: of(flood(clique, lan, 1, 1<<20), trial.Payload),
		}, {
			id: "buffer/208KiB", title: "one sender, 1000 B, receive buffer of 208 KiB", unit: "msgs/s",
			figure: rate(contestant.SmallBuffer, lan, 1, 1000), beside: []source{rate(clique, lan, 1, 1000).as("full buffer")},
		},
	}
}

func lossRows() []row {
	lossFree := rate(clique, frames, 1, 1000).as("no loss")
	return []row{
		{
			id: "frames/1000B", title: "one sender, 1000 B, a link of single frames", unit: "MB/s",
			figure: of(flood(clique, frames, 1, 1000), trial.Payload),
			target: atLeast(0.6).times(of(flood(raw, frames, 1, 1400), trial.Payload).as("raw UDP, 1400 B")),
			beside: []source{of(flood(raw, frames, 1, 1000), trial.Payload).as("raw UDP, 1000 B")},
		}, {
			id: "loss10/rate", title: "one sender, 1000 B, 10% of frames lost", unit: "msgs/s",
			figure: rate(clique, lossy(10), 1, 1000), target: atLeast(0.4).times(lossFree),
		}, {
			id: "loss10/norm", title: "10% of frames lost, against NORM", unit: "msgs/s",
			figure: rate(clique, lossy(10), 1, 1000), target: atLeast(6).times(rate(norm, lossy(10), 1, 1000)),
		}, {
			id: "loss30/rate", title: "one sender, 1000 B, 30% of frames lost", unit: "msgs/s",
			figure: rate(clique, lossy(30), 1, 1000), target: atLeast(0.15).times(lossFree),
		},
		steady("loss30", flood(clique, lossy(30), 1, 1000)),
	}
}

func latencyRows() []row {
	median := func(who contestant.Kind) source {
		return of(trial.Chat{Who: who, Net: lan, Period: 2 * time.Second, InTurn: true}, trial.Median)
	}
	return []row{
		{
			id: "latency/causal", title: "one message on an idle group, median", unit: "ms",
			figure: median(clique), target: atMost(2).times(median(raw)),
		}, {
			id: "latency/total", title: "one message in total order on an idle group, median", unit: "ms",
			figure: median(contestant.Total), target: atMost(1).times(median(corosync)),
		},
	}
}

func membershipRows() []row {
	within := func(id, title string, s source, seconds float64) row {
		return row{id: "view/" + id, title: title, unit: "s", figure: s, target: atMost(seconds)}
	}
	return []row{
		within("join", "process start to full view, joining a running group", of(trial.Visit{Net: lan}, trial.Joined), 0.5),
		within("leave", "leave to new view", of(trial.Visit{Net: lan}, trial.Left), 0.1),
		within("kill", "kill -9 to new view", of(trial.Crash{Net: lan}, trial.Excluded), 4),
		within("split", "split to new views", of(trial.Split{Net: lan}, trial.Excluded), 4),
		within("heal", "heal to merged view", of(trial.Split{Net: lan}, trial.Merged), 1.5),
		within("start64", "64 members started together, to one view", of(trial.Start{Net: rig.Config{Hosts: 64}}, trial.Formed), 5),
	}
}

func chat(who contestant.Kind, net rig.Config) trial.Chat {
	return trial.Chat{Who: who, Net: net, Period: 15 * time.Second}
}

func chatRows() []row {
	at := func(loss, p99, frames float64) []row {
		id, t := fmt.Sprint("chat", loss), chat(clique, lossy(loss))
		return []row{
			{id: id + "/p99", title: fmt.Sprintf("chat, %v%% loss: p99", loss), unit: "ms", figure: of(t, trial.P99), target: atMost(p99)},
			{id: id + "/frames", title: "the same: frames a message", figure: of(t, trial.Frames), target: atMost(frames)},
		}
	}
	return slices.Concat(at(0, 10, 1.3), at(10, 100, 1.8), at(30, 400, 3.2))
}

func radioRows() []row {
	bulk := func(loss, percent float64) []row {
		id := fmt.Sprint("channel", loss)
		t := flood(clique, rig.Config{Hosts: 8, Rate: 6e6, Loss: loss}, 1, 1000)
		t.Settle, t.Period = 2*time.Second, 8*time.Second
		return []row{{
			id: id + "/payload", title: fmt.Sprintf("1000 B to seven receivers on a shared 6 Mbit/s channel, %v%% loss: payload", loss), unit: "%",
			figure: of(t, trial.Channel), target: atLeast(percent),
		}, steady(id, t)}
	}
	wifi := trial.Transfer{Net: rig.Config{Hosts: 5, Rate: 1e6, UnicastRate: 30e6}, Size: 2_000_000}
	idle := trial.Idle{Net: rig.Config{Hosts: 16, SingleFrames: true}, Period: 10 * time.Second}
	chain := chat(clique, rig.Config{Hosts: 6, Topology: rig.Chain, Loss: 5})
	grid := chat(clique, rig.Config{Hosts: 25, Topology: rig.Grid})
	grid.Period = 4 * time.Second
	return slices.Concat(bulk(0, 80), bulk(10, 60), []row{
		{
			id: "wifi/transfer", title: "2 MB to four receivers, multicast at 1 Mbit/s and unicast at 30", unit: "ms",
			figure: of(wifi, trial.Slowest), target: atMost(5000),
		},
		{id: "idle/frames", title: "16 idle members: frames a second from each", figure: of(idle, trial.IdleFrames), target: atMost(1)},
		{id: "idle/bytes", title: "the same: bytes from each", unit: "B/s", figure: of(idle, trial.IdleBytes), target: atMost(150)},
		{id: "chain/p50", title: "chat on a chain of six, 5% loss a hop: p50", unit: "ms", figure: of(chain, trial.Median), target: atMost(50)},
		{id: "chain/p99", title: "the same: p99", unit: "ms", figure: of(chain, trial.P99), target: atMost(500)},
		steady("chain", chain),
		{
			id: "grid/frames", title: "chat on a 5 by 5 grid: frames a message, where flooding takes 25",
			figure: of(grid, trial.Frames), target: atMost(0.6 * 25),
		},
		steady("grid", grid),
	})
}

func memoryRows() []row {
	endurance := trial.Endurance{Net: lan, Size: 1000, Period: 15 * time.Second}
	return []row{
		{
			id: "memory/idle", title: "memory of an idle clique pipe", unit: "MB",
			figure: of(trial.Idle{Net: lan, Period: 2 * time.Second}, trial.Memory), target: atMost(20),
		}, {
			id: "memory/100B", title: "peak memory, one sender, 100 B", unit: "MB",
			figure: of(flood(clique, lan, 1, 100), trial.Memory), target: atMost(64),
		}, {
			id: "memory/load", title: "peak memory, four senders, 1000 B", unit: "MB",
			figure: of(endurance, trial.Memory), target: atMost(32),
			beside: []source{of(flood(jgroups, lan, 4, 1000), trial.Memory)},
		}, {
			id: "memory/growth", title: "the same, over its peak after a tenth of the time", unit: "times",
			figure: of(endurance, trial.Growth), target: atMost(1.1),
		}, {
			id: "memory/allocations", title: "allocations a datagram, one sender, 1000 B",
			figure: of(flood(clique, lan, 1, 1000), trial.Allocations), target: atMost(1),
		},
	}
}

func scaleRows() []row {
	work := func(members, senders int) source {
		return of(flood(clique, rig.Config{Hosts: members}, senders, 1000), trial.Work)
	}
	var rows []row
	for _, n := range []int{4, 16, 64} {
		rows = append(rows, row{
			id: fmt.Sprint("scale/", n), title: fmt.Sprintf("%d members, 1000 B: CPU time a delivery", n), unit: "µs",
			figure: work(n, 1).as("one sends"), beside: []source{work(n, n).as("all send")},
		})
	}
	rows[2].target = atMost(3).times(work(4, 1).as("4 members"))
	return rows
}

func limitRows() []row {
	return []row{{
		id: "raw/1400B", title: "the limit: raw UDP, 1400 B, with both offloads", unit: "msgs/s",
		figure: rate(raw, lan, 1, 1400),
		beside: []source{rate(contestant.RawSegment, lan, 1, 1400), rate(contestant.RawBatch, lan, 1, 1400)},
	}}
}

func longRows() []row {
	const id = longPrefix + "chat30"
	endless := trial.Chat{Who: clique, Net: lossy(30), Period: 5 * time.Minute}
	beside := func(id, title, unit string, metric trial.Metric) row {
		r := row{id: longPrefix + "peers/" + id, title: title, unit: unit, figure: of(chat(clique, lossy(10)), metric)}
		for _, peer := range []contestant.Kind{jgroups, corosync, norm} {
			r.beside = append(r.beside, of(chat(peer, lossy(10)), metric))
		}
		return r
	}
	return []row{
		{id: id + "/lost", title: "chat for five minutes at 30% loss: deliveries missing", figure: of(endless, trial.Undelivered), target: atMost(0)},
		steady(id, endless),
		beside("p99", "chat, 10% loss: p99 of what arrived", "ms", trial.P99),
		beside("frames", "chat, 10% loss: airtime", "frames a message", trial.Frames),
		beside("lost", "chat, 10% loss: missing", "deliveries", trial.Undelivered),
	}
}
