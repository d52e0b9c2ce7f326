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
	return style.Render(ansi.Truncate(n.Nick, max(2, width-1-len(n.Tag)), "…")) + faint.Render("#"+n.Tag)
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
	}
	return " "
}

// entry lays e out. What an author wrote stands right of the rule on every
// row, so that no padding can make it look like somebody else's line.
func (l layout) entry(e *hub.Entry) []string {
	who, body, style := name(e.Who, l.names), e.Text, plain
	if l.names == 0 {
		who = name(e.Who, l.width-9)
	}
	switch e.Kind {
	case hub.Link:
		return l.link(e.Text)
	case hub.Notice:
		who, style = "", faint
	case hub.Problem:
		who, style = "", bad
	case hub.Topic:
		who, body = "", e.TopicChange()
	case hub.Action:
		body, style = "* "+e.Who.Nick+" "+body, plain.Italic(true)
	}
	if e.Mention {
		style = mention
	}

	head := " " + faint.Render(e.Time.Format("15:04")) + " " + mark(e) + " "
	head += strings.Repeat(" ", max(0, l.names-ansi.StringWidth(who))) + who
	indent := 9 + l.names
	var rows []string
	if l.names == 0 {
		indent = 0
	}
	if ansi.StringWidth(head) > indent {
		if who != "" {
			rows = append(rows, head)
		}
		head = ""
	}
	write := func(s string, style lipgloss.Style) {
		for _, row := range wrap(s, l.width-indent-3) {
			rows = append(rows, pad(head, indent)+faint.Render(" │ ")+style.Render(row))
			head = ""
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
