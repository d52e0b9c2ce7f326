package tui

import (
	"cmp"
	"slices"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/limits"
)

// A pane is one room's transcript and how far it is scrolled back.
//
// Only the entries on screen are laid out, and the position counts in entries,
// so neither a long history nor a resize costs anything.
type pane struct {
	entries []hub.Entry
	below   int // entries wholly below the screen
	cut     int // rows of the next one that are below it too

	unread    int
	mentioned bool
}

func (p *pane) add(e hub.Entry) {
	if n := len(p.entries); n > 0 && e.ID <= p.entries[n-1].ID {
		if i, ok := slices.BinarySearchFunc(p.entries, e.ID, func(o hub.Entry, id uint64) int { return cmp.Compare(o.ID, id) }); ok {
			p.entries[i] = e
		}
		return
	}
	if keep := limits.Default.Lines; len(p.entries) >= 2*keep {
		p.entries = slices.Delete(p.entries, 0, keep/2)
		p.below = min(p.below, len(p.entries)-1)
	}
	p.entries = append(p.entries, e)
	if p.scrolled() {
		p.below++
	}
	if e.Spoken() && !e.Past && !e.Mine {
		p.unread++
		p.mentioned = p.mentioned || e.Mention
	}
}

// before returns the index of the last line before the one with that ID that can be replied to, or -1.
func (p *pane) before(id uint64) int {
	for i, e := range slices.Backward(p.entries) {
		if e.ID < id && e.Ref != "" {
			return i
		}
	}
	return -1
}

func (p *pane) scrolled() bool { return p.below > 0 || p.cut > 0 }

// rows lays out entry i, under a date if it starts a new day.
func (p *pane) rows(l layout, i int) []string {
	e, previous := &p.entries[i], time.Now()
	if i > 0 {
		previous = p.entries[i-1].Time
	}
	if e.Time.Year() != previous.Year() || e.Time.YearDay() != previous.YearDay() {
		return append([]string{l.date(e.Time)}, l.entry(e)...)
	}
	return l.entry(e)
}

// visible returns the rows on screen, which are fewer than fit at the start of the transcript.
func (p *pane) visible(l layout) (rows []string) {
	for i, cut := len(p.entries)-1-p.below, p.cut; i >= 0 && len(rows) < l.rows; i, cut = i-1, 0 {
		more := p.rows(l, i)
		rows = append(more[:max(1, len(more)-cut)], rows...)
	}
	return rows[max(0, len(rows)-l.rows):]
}

// scroll moves back by n rows, or forward if n is negative.
func (p *pane) scroll(l layout, n int) {
	if len(p.entries) == 0 {
		return
	}
	height := func() int { return len(p.rows(l, len(p.entries)-1-p.below)) }
	for p.cut += n; p.cut < 0 && p.below > 0; {
		p.below--
		p.cut += height()
	}
	for p.cut >= height() && p.below < len(p.entries)-1 {
		p.cut -= height()
		p.below++
	}
	p.cut = min(max(p.cut, 0), height()-1)
	if blank := l.rows - len(p.visible(l)); blank > 0 && p.scrolled() {
		p.scroll(l, -blank)
	}
}

func (p *pane) toStart(l layout) {
	p.below, p.cut = max(0, len(p.entries)-1), 0
	p.scroll(l, l.rows)
}

func (p *pane) toEnd() { p.below, p.cut = 0, 0 }
