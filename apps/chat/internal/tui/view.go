package tui

import (
	"fmt"
	"strings"

	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/x/ansi"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const (
	chromeRows = 3  // the header, the status rule and the input
	listFrom   = 76 // columns from which the member list shows
	namesFrom  = 48 // columns from which authors get a column
)

func (m *model) layout() layout {
	l := layout{width: m.width, rows: max(1, m.height-chromeRows)}
	if m.width >= namesFrom {
		st := m.state()
		l.names = 10
		for _, n := range append([]hub.Name{st.Me}, st.Others...) {
			l.names = max(l.names, ansi.StringWidth(n.String()))
		}
		l.names = min(l.names, m.width/6+1)
	}
	if m.width >= listFrom {
		l.width -= l.names + 5
	}
	return l
}

func (m *model) View() tea.View {
	l, st := m.layout(), m.state()
	body := m.pane().visible(l)
	body = append(make([]string, l.rows-len(body)), body...)
	list := members(st, m.width-l.width-4, l.rows)

	rows := []string{m.header(st)}
	for i, row := range body {
		if row = pad(row, l.width); l.width < m.width {
			row += faint.Render(" │ ") + list[i]
		}
		rows = append(rows, row)
	}
	rows = append(rows, m.status(st), m.editor.input.View())

	v := tea.View{AltScreen: true, MouseMode: tea.MouseModeCellMotion, ReportFocus: true, WindowTitle: m.title()}
	if n := len(m.editor.pasted); n > 0 {
		rows[len(rows)-1] = mention.Render(fmt.Sprintf(" Send %d pasted lines?", n)) + " Enter sends, Esc cancels."
	} else if v.Cursor = m.editor.input.Cursor(); v.Cursor != nil {
		v.Cursor.Y = min(len(rows), m.height) - 1
	}
	rows = rows[max(0, len(rows)-m.height):]
	for i := range rows {
		rows[i] = ansi.Truncate(rows[i], m.width, "")
	}
	v.SetContent(strings.Join(rows, "\n"))
	return v
}

// title counts what is unread, for a window in the background.
func (m *model) title() string {
	unread, sign := 0, ""
	for _, p := range m.panes {
		if unread += p.unread; p.mentioned {
			sign = "@"
		}
	}
	if unread == 0 {
		return m.current + " · Clique chat"
	}
	return fmt.Sprintf("(%s%d) %s · Clique chat", sign, unread, m.current)
}

// header shows a tab for each room, and then the topic.
func (m *model) header(st hub.RoomState) string {
	var tabs []string
	for _, r := range m.rooms {
		label, style := " "+ansi.Truncate(r.Name, 20, "…")+" ", faint
		switch p := m.panes[r.Name]; {
		case r.Name == m.current:
			style = accent.Reverse(true)
		case p != nil && p.mentioned:
			label, style = fmt.Sprintf("%s@%d ", label, p.unread), mention
		case p != nil && p.unread > 0:
			label, style = fmt.Sprintf("%s+%d ", label, p.unread), bold
		}
		tabs = append(tabs, style.Render(label))
	}
	for at := m.index(m.current); at > 0 && ansi.StringWidth(strings.Join(tabs[:at+1], "")) > m.width; at-- {
		tabs = tabs[1:]
	}
	row := strings.Join(tabs, "")
	if st.Topic != "" {
		row += "  " + italic.Render(st.Topic)
	}
	return pad(row, m.width)
}

// members returns exactly rows rows.
func members(st hub.RoomState, width, rows int) []string {
	list := []string{faint.Render(fmt.Sprintf("%d here", len(st.Others)+1)), name(st.Me, width)}
	for _, n := range st.Others {
		list = append(list, name(n, width))
	}
	if extra := len(list) - rows; extra > 0 {
		list[rows-1] = faint.Render(fmt.Sprintf("%d more", extra+1))
	}
	return append(list, make([]string, rows)...)[:rows]
}

// status is the rule above the input, and says what needs saying.
func (m *model) status(st hub.RoomState) string {
	var parts []string
	if size := len(m.editor.input.Value()); size > text.MaxText {
		parts = append(parts, bad.Render(fmt.Sprintf("too long: %d of %d bytes", size, text.MaxText)))
	}
	if e := m.replyTo; e.Ref != "" {
		verb := "reply to"
		if e.Kind == hub.Private {
			verb = "private reply to"
		}
		parts = append(parts, mention.Render(fmt.Sprintf("%s %s: %s", verb, e.Who, ansi.Truncate(e.Text, m.width/3, "…"))))
	}
	for _, file := range st.Saving {
		parts = append(parts, accent.Render(fmt.Sprintf("%s %d%%", ansi.Truncate(file.Name, 20, "…"), file.Percent())))
	}
	if p := m.pane(); p.scrolled() {
		parts = append(parts, mention.Render(fmt.Sprintf("↓ %d more, Esc returns", max(1, p.below))))
	}
	switch {
	case st.Fetching:
		parts = append(parts, accent.Render("catching up…"))
	case len(st.Others) > 0:
		parts = append(parts, good.Render("● ")+"with "+text.Count(len(st.Others), "other"))
	case st.Looking:
		parts = append(parts, "looking for others…")
	default:
		parts = append(parts, "○ alone")
	}
	if st.Private {
		parts = append(parts, "private")
	}
	row := faint.Render("─ ") + strings.Join(parts, faint.Render(" · ")) + " "
	return row + faint.Render(strings.Repeat("─", max(0, m.width-ansi.StringWidth(row))))
}
