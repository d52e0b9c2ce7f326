package tui

import (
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
	case e.Missed:
		return accent.Render("»")
	case e.Mention:
		return mention.Render("@")
	case e.Delivery == hub.Sending:
		return faint.Render("…")
	case e.Delivery == hub.Delivered:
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
	write := func(s string, style lipgloss.Style) {
		for _, row := range wrap(s, l.width-indent-3) {
			rows, head = append(rows, pad(head, indent)+faint.Render(" │ ")+style.Render(row)), ""
		}
	}
	write(body, style)
	if e.Delivery == hub.Partial {
		write("not confirmed by "+e.Lacking, bad)
	}
	return rows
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
