package sim

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/stack"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
	"github.com/clique-mesh/clique/transport"
)

// A Member is one process. It drives its stack as package clique does.
type Member struct {
	Name  string // the host's, with a suffix after a restart
	Host  *Host
	Stack *stack.Stack

	// The application. The callbacks run when the member reads, and may send.
	OnView    func(View)
	OnMessage func(Message)
	Views     []View // all that it has read
	Delivered int    // messages that it has read

	w       *World
	born    time.Duration
	wakeAt  time.Duration
	frames  wire.Tally
	scratch []byte
	batch   []link.Datagram

	wanted   wanted
	unread   []transport.Event
	finished uint64
	pace     time.Duration // between reads
	readAt   time.Duration

	socket                         []arrival
	paused, busy, leaving, stopped bool
}

// Start starts a member on a host. One that runs there already crashes.
func (w *World) Start(host string) *Member {
	h := w.Host(host)
	if h.member != nil {
		h.member.Crash()
	}
	m := &Member{Name: host, Host: h, w: w, born: w.now, wakeAt: timer.Never}
	if h.starts++; h.starts > 1 {
		m.Name = fmt.Sprintf("%s.%d", host, h.starts)
	}
	cfg := stack.Config{
		Room: "sim", Name: host, Key: w.Key, FailAfter: cmp.Or(h.FailAfter, w.FailAfter), StallAfter: cmp.Or(h.StallAfter, w.StallAfter),
		Budget: cmp.Or(h.Budget, w.Budget), Memory: h.Memory, WireID: h.WireID, Version: h.Version, Logger: m.logger(),
	}
	if w.LongNames {
		cfg.Name += strings.Repeat(".", wire.MaxName-len(host))
	}
	for i := 0; i < len(cfg.Secret); i += 8 {
		binary.BigEndian.PutUint64(cfg.Secret[i:], w.Rand.Uint64())
	}
	m.Stack = stack.New(cfg)
	m.Stack.Attach(0, link.Attachment{
		Segments: []link.Segment{{ID: 1, Interface: "sim0"}}, Peers: h.Peers, ReceiveBuffer: socketBuffer,
	})
	h.member, w.Members, w.byID[m.Stack.Self().Incarnation] = m, append(w.Members, m), m
	w.Logf("%s starts", m.Name)
	m.schedule(w.now) // not at once, so that the caller can set the callbacks
	return m
}

// Stopped reports whether the member has crashed or left.
func (m *Member) Stopped() bool { return m.stopped }

// Crash stops the member without a word.
func (m *Member) Crash() { m.stop("crashes") }

func (m *Member) stop(how string) {
	if !m.stopped {
		m.w.Logf("%s %s", m.Name, how)
		m.stopped, m.wanted = true, wanted{}
		m.w.Check.End(m.Name)
	}
}

// Leave leaves properly. Messages that still wait for room are never sent.
func (m *Member) Leave() {
	m.w.Logf("%s starts to leave", m.Name)
	m.leaving, m.wanted = true, wanted{}
	m.Stack.Leave()
	m.step()
}

// Abandon says BYE at once, as Leave does when its context ends.
func (m *Member) Abandon() {
	m.Stack.Abandon(m.now())
	m.Leave()
}

// Pause stops the whole process for a while.
func (m *Member) Pause(d time.Duration) {
	if m.paused {
		return
	}
	m.w.Logf("%s pauses for %v", m.Name, d)
	m.paused = true
	m.w.After(d, func() {
		m.w.Logf("%s resumes", m.Name)
		m.paused = false
		m.step()
		m.readSocket()
	})
}

func (m *Member) now() time.Duration { return m.w.now - m.born }

func (m *Member) wake() {
	m.wakeAt = timer.Never
	m.step()
}

func (m *Member) schedule(at time.Duration) {
	if at < m.wakeAt {
		m.wakeAt = at
		m.w.agenda.push(event{at: at, member: m})
	}
}

func (m *Member) step() {
	if m.paused || m.busy {
		return
	}
	m.busy = true
	for again := true; again && !m.stopped; {
		m.submit()
		out, deadline := m.Stack.Tick(m.now())
		if len(out) > 0 {
			kinds := m.newKinds()
			for i := 0; i < len(out) && !m.stopped; i++ { // a watcher may crash us midway
				m.w.transmit(m, out[i], kinds)
			}
		}
		if deadline != timer.Never {
			m.schedule(max(m.born+deadline, m.w.now+time.Microsecond))
		}
		m.unread = append(m.unread, m.Stack.Events()...)
		again = m.read() || m.maySubmit()
		if m.Stack.Left() {
			m.stop("has left")
		}
	}
	m.busy = false
}

// newKinds returns the kinds of frame that have been sent since the last call.
func (m *Member) newKinds() (kinds uint32) {
	now := m.Stack.FramesSent()
	for kind := range now {
		if now[kind].Frames != m.frames[kind].Frames {
			kinds |= 1 << kind
		}
	}
	m.frames = *now
	return kinds
}

// Frames is how many frames of a kind the member has sent.
func (m *Member) Frames(kind wire.Kind) int { return int(m.Stack.FramesSent()[kind].Frames) }

func (m *Member) logger() *slog.Logger {
	if m.w.Trace == nil {
		return slog.New(slog.DiscardHandler)
	}
	return slog.New(slog.NewTextHandler(logWriter{m}, &slog.HandlerOptions{
		Level: slog.LevelWarn,
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey || a.Key == slog.LevelKey {
				return slog.Attr{}
			}
			return a
		},
	}))
}

type logWriter struct{ m *Member }

func (l logWriter) Write(line []byte) (int, error) {
	l.m.w.Logf("%s logs %s", l.m.Name, strings.TrimSpace(string(line)))
	return len(line), nil
}
