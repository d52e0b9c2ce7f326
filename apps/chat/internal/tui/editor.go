package tui

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"charm.land/bubbles/v2/textinput"
	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/x/ansi"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const (
	maxRecall = 500
	maxPaste  = 1000 // lines
)

// An editor is the input line, with recall, completion and pasting.
type editor struct {
	input textinput.Model

	sent   []string
	recall int    // how far back in sent the input is
	draft  string // the input from before recalling

	choices      []string // what Tab cycles through; the first is showing
	before, rest string   // the input around it

	pasted []string // lines that wait for Enter
}

func newEditor() editor {
	input := textinput.New()
	input.Placeholder = "Write a line, or /help"
	input.CharLimit = 2 * text.MaxText   // beyond the limit, so that the sender is told and not cut short
	input.KeyMap.Paste.SetEnabled(false) // it would run a clipboard program; the terminal pastes
	input.SetVirtualCursor(false)
	styles := textinput.Styles{}
	styles.Focused.Placeholder, styles.Focused.Prompt = faint, accent
	styles.Cursor.Shape, styles.Cursor.Blink = tea.CursorBar, true
	input.SetStyles(styles)
	input.Focus()
	return editor{input: input}
}

func (e *editor) fit(nick string, width int) {
	e.input.Prompt = " " + ansi.Truncate(nick, width/4, "…") + " › "
	if w := max(1, width-ansi.StringWidth(e.input.Prompt)-2); w != e.input.Width() {
		e.input.SetWidth(w)
		e.input.SetCursor(e.input.Position()) // scrolls it back into sight
	}
}

func (e *editor) key(k tea.KeyPressMsg) {
	if e.pasted != nil {
		return
	}
	switch k.String() {
	case "up":
		e.step(1)
	case "down":
		e.step(-1)
	default:
		e.input, _ = e.input.Update(k)
	}
	e.choices = nil
}

func (e *editor) set(before, after string) {
	e.input.SetValue(before + after)
	e.input.SetCursor(len([]rune(before)))
}

func (e *editor) split() (before, after string) {
	value := []rune(e.input.Value())
	return string(value[:e.input.Position()]), string(value[e.input.Position():])
}

func (e *editor) step(back int) {
	to := e.recall + back
	if to < 0 || to > len(e.sent) {
		return
	}
	if e.recall == 0 {
		e.draft = e.input.Value()
	}
	if e.recall = to; to == 0 {
		e.set(e.draft, "")
	} else {
		e.set(e.sent[len(e.sent)-to], "")
	}
}

// complete finishes the nickname, command or shared file before the cursor, or moves on to the next that fits.
func (e *editor) complete(others []hub.Name, files []string) {
	if e.pasted != nil {
		return
	}
	if len(e.choices) > 0 {
		e.choices = append(e.choices[1:], e.choices[0])
	} else {
		var before string
		before, e.rest = e.split()
		start := strings.LastIndexByte(before, ' ') + 1
		if strings.HasPrefix(before[start:], "@") {
			start++
		}
		e.before, e.choices = before[:start], completions(before[start:], start == 0, others)
		if name, ok := strings.CutPrefix(before, "/save "); ok {
			e.before, e.choices = "/save ", nil
			for _, file := range files {
				if strings.HasPrefix(file, name) && !slices.Contains(e.choices, file+" ") {
					e.choices = append(e.choices, file+" ")
				}
			}
		}
	}
	if len(e.choices) > 0 {
		e.set(e.before+e.choices[0], e.rest)
	}
}

func completions(word string, first bool, others []hub.Name) (choices []string) {
	add := func(name, ending string) {
		if strings.HasPrefix(strings.ToLower(name), strings.ToLower(word)) && !slices.Contains(choices, name+ending) {
			choices = append(choices, name+ending)
		}
	}
	if first && strings.HasPrefix(word, "/") {
		for _, c := range hub.Commands {
			add(c.Name, " ")
		}
	}
	for _, n := range others {
		if first {
			add(n.Nick, ": ")
		} else {
			add(n.Nick, " ")
		}
	}
	return choices
}

// paste inserts one line at once. Several wait for Enter, and none is then taken for a command.
func (e *editor) paste(content string) error {
	lines := strings.FieldsFunc(content, func(r rune) bool { return r == '\n' || r == '\r' })
	before, after := e.split()
	e.choices = nil
	switch {
	case len(lines) > maxPaste:
		return fmt.Errorf("not pasted: that is %d lines, and the most is %d", len(lines), maxPaste)
	case slices.ContainsFunc(lines, func(l string) bool { return len(l) > text.MaxText }):
		return fmt.Errorf("not pasted: a line has more than %d bytes", text.MaxText)
	case len(lines) > 1:
		lines[0] = before + lines[0]
		lines[len(lines)-1] += after
		e.pasted = lines
	case len(lines) == 1 && len(before)+len(lines[0])+len(after) > e.input.CharLimit:
		return text.TooLong(len(before) + len(lines[0]) + len(after))
	case len(lines) == 1:
		e.set(before+text.Clean(lines[0]), after)
	}
	return nil
}

// addressing matches the start of a command whose text may be private.
var addressing = regexp.MustCompile(`(?i)^/(msg|reply)\s+("[^"]*"|\S+)\s`)

// take empties the editor and returns the input for the hub. A /msg or /reply
// that was typed before a paste applies to all of it.
func (e *editor) take() (lines []string) {
	for i, line := range e.pasted {
		switch command := addressing.FindString(e.pasted[0]); {
		case command == "" || !strings.HasPrefix(e.input.Value(), "/"):
			line = hub.Literal(line)
		case i > 0:
			line = command + line
		}
		lines = append(lines, line)
	}
	if line := e.input.Value(); e.pasted == nil && strings.TrimSpace(line) != "" {
		lines = []string{line}
		e.sent = slices.Compact(append(e.sent[max(0, len(e.sent)-maxRecall):], line))
	}
	e.input.Reset()
	e.pasted, e.choices, e.recall = nil, nil, 0
	return lines
}
