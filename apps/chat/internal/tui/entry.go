package tui

import (
	"fmt"
	"hash/crc32"
	"strings"
	"time"

	"charm.land/lipgloss/v2"
	"github.com/charmbracelet/x/ansi"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// Colours come from the terminal's own palette, so they suit light and dark themes.
// Nothing is told by colour alone.
var (
	plain   = lipgloss.NewStyle()
	faint   = plain.Faint(true)
	bold    = plain.Bold(true)
	italic  = plain.Italic(true)
	accent  = bold.Foreground(lipgloss.Cyan)
	good    = plain.Foreground(lipgloss.Green)
	bad     = plain.Foreground(lipgloss.Red)
	mention = bold.Foreground(lipgloss.Yellow)
	private = plain.Foreground(lipgloss.Magenta)
	qrCode  = plain.Foreground(lipgloss.Color("#ffffff")).Background(lipgloss.Color("#000000"))

	nickStyles = [...]lipgloss.Style{
		bold.Foreground(lipgloss.Green), bold.Foreground(lipgloss.BrightBlue), bold.Foreground(lipgloss.Magenta),
		bold.Foreground(lipgloss.Cyan), bold.Foreground(lipgloss.BrightRed), bold.Foreground(lipgloss.Yellow),
	}
)

// A layout is the size of the transcript and its columns.
type layout struct {
	width, rows int
	names       int // columns for authors; 0 puts each on a row of its own
}

// name fits n into width by shortening the nickname. The tag is never cut.
func name(n hub.Name, width int) string {
	style := nickStyles[crc32.ChecksumIEEE([]byte(n.Tag))%uint32(len(nickStyles))]
	return style.Render(ansi.Truncate(n.Nick, max(4, width-1-len(n.Tag)), "…")) + faint.Render("#"+n.Tag)
}

func mark(e *hub.Entry) string {
	switch {
	case e.Found:
		return accent.Render("?")
	case e.Missed:
		return accent.Render("»")
	case e.Mention:
		return mention.Render("@")
	case e.Delivery == hub.Sending, e.Delivery == hub.Waiting:
		return faint.Render("…")
	case e.Delivery == hub.Delivered, e.Delivery == hub.Arrived:
		return good.Render("✓")
	case e.Delivery == hub.Partial, e.Kind == hub.Problem:
		return bad.Render("!")
	case e.Delivery == hub.Unheard:
		return faint.Render("○")
	case e.Kind == hub.Notice:
		return faint.Render("·")
	}
	return " "
}

// gutter is the width of the time and the mark.
const gutter = 9

func (l layout) entry(e *hub.Entry) []string {
	head := " " + faint.Render(e.Time.Format("15:04")) + " " + mark(e) + " "
	switch e.Kind {
	case hub.Link:
		return l.link(e.Text)
	case hub.Notice:
		return l.notice(head, e.Text, faint)
	case hub.Problem:
		return l.notice(head, e.Text, bad)
	}
	return l.spoken(head, e)
}

func (l layout) notice(head, body string, style lipgloss.Style) (rows []string) {
	for _, row := range wrap(body, l.width-gutter) {
		rows, head = append(rows, pad(head, gutter)+style.Render(row)), ""
	}
	return rows
}

// spoken keeps what an author wrote right of a rule on every row, so that no
// padding can make it look like a notice or like somebody else's line.
func (l layout) spoken(head string, e *hub.Entry) (rows []string) {
	body, style := e.Text, plain
	switch {
	case e.Kind == hub.Topic && e.Text == "":
		body, style = "cleared the topic", italic
	case e.Kind == hub.Topic:
		body, style = "set the topic: "+body, italic
	case e.Kind == hub.Action:
		body, style = "* "+e.Who.Nick+" "+body, italic
	}
	if e.Mention {
		style = mention.Inherit(style)
	}

	indent := 0
	if l.names > 0 {
		indent = gutter + l.names
	}
	if who := name(e.Who, l.names); ansi.StringWidth(who) <= l.names {
		head += strings.Repeat(" ", l.names-ansi.StringWidth(who)) + who
	} else {
		rows, head = append(rows, head+name(e.Who, l.width-gutter)), ""
	}
	// The rule says what a row is, since an author cannot draw there.
	rule := faint.Render(" │ ")
	write := func(rule, s string, style lipgloss.Style) {
		for _, row := range linked(s, l.width-indent-3, style) {
			rows, head = append(rows, pad(head, indent)+rule+row), ""
		}
	}
	if e.Kind == hub.Private {
		rule = private.Render(" ║ ")
		write(rule, privacy(e), private)
	}
	if q := e.Quote; q != nil {
		write(faint.Render(" ┌ "), ansi.Truncate(q.Who.String()+": "+q.Text, l.width-indent-3, "…"), faint)
	}
	write(rule, body, style)
	if e.File != nil && !e.Mine {
		write(rule, "/save "+e.File.Name+" fetches it", faint)
	}
	if e.Delivery == hub.Partial {
		write(rule, "not confirmed by "+e.Lacking, bad)
	}
	return rows
}

func privacy(e *hub.Entry) string {
	switch {
	case !e.Mine:
		return "private, to you"
	case e.Delivery == hub.Arrived:
		return "private, to " + e.To.String() + ": arrived"
	case e.Open():
		return "private, to " + e.To.String() + ": not arrived yet"
	}
	return "private, to " + e.To.String()
}

// linked wraps and styles s. Each row's piece of a web address leads to the whole of it.
func linked(s string, width int, style lipgloss.Style) []string {
	rows, links, at := wrap(s, width), text.Links(s), 0
	for i, row := range rows {
		start := at + strings.Index(s[at:], row) // wrapping drops only spaces
		if start < at {
			rows[i] = style.Render(row)
			continue
		}
		end := start + len(row)
		rows[i], at = "", start
		for _, link := range links {
			if from, to := max(link[0], at), min(link[1], end); from < to {
				piece := ansi.SetHyperlink(escape(s[link[0]:link[1]])) + style.Underline(true).Render(s[from:to]) + ansi.ResetHyperlink()
				rows[i], at = rows[i]+style.Render(s[at:from])+piece, to
			}
		}
		rows[i], at = rows[i]+style.Render(s[at:end]), end
	}
	return rows
}

// escape leaves only ASCII, since a terminal may take another byte for the end of the address.
func escape(url string) string {
	var b []byte
	for _, c := range []byte(url) {
		if c > ' ' && c <= '~' && c != ';' {
			b = append(b, c)
		} else {
			b = fmt.Appendf(b, "%%%02X", c)
		}
	}
	return string(b)
}

func (l layout) link(url string) (rows []string) {
	for _, row := range text.QR(url) {
		rows = append(rows, " "+qrCode.Render(row))
	}
	for _, row := range wrap("The page is at "+url, l.width-1) {
		rows = append(rows, " "+row)
	}
	return rows
}

func (l layout) date(t time.Time) string {
	label := t.Format(" Monday 2 January 2006 ")
	side := strings.Repeat("─", max(0, l.width-len(label)-2)/2)
	return faint.Render(" " + side + label + side)
}

func wrap(s string, width int) []string {
	width = max(width, 2)
	return strings.Split(ansi.Hardwrap(ansi.Wrap(s, width, ""), width, true), "\n")
}

// pad makes s exactly width cells wide.
func pad(s string, width int) string {
	s = ansi.Truncate(s, width, "…")
	return s + strings.Repeat(" ", max(0, width-ansi.StringWidth(s)))
}
