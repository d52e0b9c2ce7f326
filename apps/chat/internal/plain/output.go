package plain

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const (
	deliveryWait = time.Second     // for which output waits to print one of our lines together with its fate
	progressGap  = 2 * time.Second // between reports on one file
)

type printer struct {
	out     *bufio.Writer
	err     io.Writer
	backlog int
	bell    bool

	queue []hub.Entry             // read, and not printed yet
	last  map[string]uint64       // the greatest ID read, by room
	open  map[uint64]hub.Delivery // our lines that were read as still being sent, or waiting for their addressee
	saves map[string]report       // the last on each file that is being saved
	named bool                    // lines name their room, once there has been more than one
}

type report struct {
	at      time.Time
	percent int
}

func newPrinter(cfg Config) *printer {
	return &printer{
		out: bufio.NewWriter(cfg.Out), err: cfg.Err, backlog: cfg.Backlog, bell: cfg.Bell,
		last: make(map[string]uint64), open: make(map[uint64]hub.Delivery),
	}
}

// follow prints u's feed, to the end of what it holds when closed is.
func (p *printer) follow(u *hub.User, closed <-chan struct{}) error {
	for cursor, final := uint64(0), false; ; {
		up := u.Read(cursor)
		cursor = up.Next
		p.take(up)
		var due <-chan time.Time
		for len(p.queue) > 0 {
			e := p.queue[0]
			if wait := deliveryWait - time.Since(e.Time); e.Open() && e.Delivery != hub.Unheard && wait > 0 && !final {
				due = time.After(wait)
				break
			}
			p.print(e)
			p.queue = p.queue[1:]
		}
		if err := p.out.Flush(); err != nil || final {
			return err
		}
		select {
		case <-up.Changed:
		case <-due:
		case <-closed:
			final = true
		}
	}
}

func (p *printer) take(up hub.Update) {
	if up.Skipped > 0 {
		p.print(hub.Entry{Kind: hub.Problem, Text: fmt.Sprintf("output was read too slowly, and skips %d lines", up.Skipped)})
	}
	for i, e := range up.Entries {
		switch {
		case e.Kind == hub.Opened:
			p.last[e.Room] = 0
			p.named = len(p.last) > 1
		case p.tooEarly(up.Entries[i:]):
		case e.ID > p.last[e.Room]:
			p.last[e.Room] = e.ID
			p.queue = append(p.queue, e)
			if e.Open() {
				p.open[e.ID] = e.Delivery
			}
		case p.open[e.ID] != "" && p.open[e.ID] != e.Delivery:
			if p.open[e.ID] = e.Delivery; !e.Open() {
				delete(p.open, e.ID)
			}
			p.resolve(e)
		}
	}
	p.progress(up.Rooms)
}

func (p *printer) progress(rooms []hub.RoomState) {
	saves := make(map[string]report)
	for _, room := range rooms {
		for _, file := range room.Saving {
			last, known := p.saves[file.Name]
			now := report{time.Now(), file.Percent()}
			if known && now.percent > last.percent && now.at.Sub(last.at) >= progressGap {
				p.notice(room.Name, fmt.Sprintf("%s: %d%% of %s.", file.Name, now.percent, text.Size(file.Size)))
			} else if known {
				now = last
			}
			saves[file.Name] = now
		}
	}
	p.saves = saves
}

func (p *printer) notice(room, notice string) {
	p.queue = append(p.queue, hub.Entry{Room: room, Kind: hub.Notice, Time: time.Now(), Text: notice})
}

// tooEarly reports whether the first entry is an earlier line with a whole backlog of others after it.
func (p *printer) tooEarly(entries []hub.Entry) bool {
	return p.backlog > 0 && len(entries) > p.backlog &&
		!slices.ContainsFunc(entries[:p.backlog+1], func(e hub.Entry) bool { return !e.Past })
}

// resolve records the fate of one of our lines: in the line if it is still queued, else in a notice.
func (p *printer) resolve(e hub.Entry) {
	if i := slices.IndexFunc(p.queue, func(q hub.Entry) bool { return q.ID == e.ID }); i >= 0 {
		p.queue[i] = e
		return
	}
	e.Past = false
	p.notice(e.Room, fmt.Sprintf("Your line “%.40s”: %s.", e.Text, fate(e)))
}

func fate(e hub.Entry) string {
	switch {
	case e.Found:
		return "found"
	case e.Past && e.Delivery != "":
		return "earlier, " + string(e.Delivery)
	case e.Past:
		return "earlier"
	case e.Missed:
		return "missed"
	case e.Delivery == hub.Unheard:
		return "nobody else here"
	case e.Delivery == hub.Partial:
		return "not confirmed by " + e.Lacking
	}
	return string(e.Delivery)
}

// print puts all that we vouch for before any text of the author's choosing.
func (p *printer) print(e hub.Entry) {
	if e.Kind == hub.Problem || e.Kind == hub.Link {
		_ = p.out.Flush() // keeps the order on a shared terminal; follow reports a failure
		if e.Kind == hub.Problem {
			fmt.Fprintln(p.err, "clique:", e.Text)
			return
		}
		for _, row := range text.QR(e.Text) {
			fmt.Fprintln(p.err, row)
		}
		fmt.Fprintln(p.err, "The page is at", e.Text)
		return
	}

	layout := "15:04 "
	if e.Time.Format(time.DateOnly) != time.Now().Format(time.DateOnly) {
		layout = time.DateOnly + " " + layout
	}
	fmt.Fprint(p.out, e.Time.Format(layout))
	if p.named {
		fmt.Fprintf(p.out, "[%s] ", e.Room)
	}
	if mark := fate(e); mark != "" {
		fmt.Fprintf(p.out, "(%s) ", mark)
	}
	if e.Quote != nil {
		e.Text = fmt.Sprintf("[%s: %s] %s", e.Quote.Who, e.Quote.Text, e.Text)
	}
	switch e.Kind {
	case hub.Private:
		fmt.Fprintf(p.out, "(private to %s) <%s> %s\n", e.To, e.Who, e.Text)
	case hub.Say:
		fmt.Fprintf(p.out, "<%s> %s\n", e.Who, e.Text)
	case hub.Action:
		fmt.Fprintf(p.out, "* %s %s\n", e.Who, e.Text)
	case hub.Topic:
		fmt.Fprintf(p.out, "-- %s set the topic: %s\n", e.Who, cmp.Or(e.Text, "-"))
	default:
		fmt.Fprintf(p.out, "-- %s\n", e.Text)
	}
	if p.bell && e.Mention && !e.Past {
		fmt.Fprint(p.out, "\a")
	}
}
