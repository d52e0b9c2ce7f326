// Package tui is the chat's full-screen face for terminals.
package tui

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"

	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/colorprofile"
	"github.com/charmbracelet/x/ansi"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
)

const wheelRows = 3

// keyHelp follows the answer to /help.
var keyHelp = []string{
	"Tab completes. ↑ ↓ recall. PgUp PgDn scroll.",
	"Ctrl+R picks a line to reply to; again for an earlier one.",
	"Ctrl+N Ctrl+P switch rooms. Ctrl+C quits.",
	"✓ all got it  … sending  ! not all  ○ nobody here",
	"» said while you were away  @ mentions you",
}

// Run shows u's chat, starting in room, until ctx ends or the user quits.
func Run(ctx context.Context, u *hub.User, room string, in io.Reader, out io.Writer) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	opts := []tea.ProgramOption{tea.WithContext(ctx), tea.WithInput(in), tea.WithOutput(out), tea.WithoutSignalHandler()}
	if os.Getenv("NO_COLOR") != "" { // the library honours only values that parse as true
		opts = append(opts, tea.WithColorProfile(colorprofile.ASCII))
	}
	_, err := tea.NewProgram(newModel(ctx, u, room), opts...).Run()
	if ctx.Err() != nil {
		return nil
	}
	return err
}

type model struct {
	ctx    context.Context
	user   *hub.User
	cursor uint64

	width, height int
	rooms         []hub.RoomState
	panes         map[string]*pane
	current       string

	blurred bool // the window is in the background

	editor  editor
	replyTo hub.Entry // picked with Ctrl+R, if it has a Ref
	typed   []typed   // the first is with the hub
}

// typed is a line on its way to the hub, which takes one at a time and may have to wait.
type typed struct{ room, line, replyTo string }

type (
	changedMsg struct{}
	takenMsg   struct {
		next string
		err  error
	}
)

func newModel(ctx context.Context, u *hub.User, room string) *model {
	return &model{ctx: ctx, user: u, current: room, panes: make(map[string]*pane), editor: newEditor()}
}

func (m *model) Init() tea.Cmd { return m.follow() }

func (m *model) Update(msg tea.Msg) (tea.Model, tea.Cmd) {
	var cmd tea.Cmd
	switch msg := msg.(type) {
	case changedMsg:
		cmd = m.follow()
	case takenMsg:
		cmd = m.taken(msg)
	case tea.FocusMsg:
		m.blurred = false
	case tea.BlurMsg:
		m.blurred = true
	case tea.WindowSizeMsg:
		m.width, m.height = msg.Width, msg.Height
	case tea.MouseWheelMsg:
		switch msg.Button {
		case tea.MouseWheelUp:
			m.pane().scroll(m.layout(), wheelRows)
		case tea.MouseWheelDown:
			m.pane().scroll(m.layout(), -wheelRows)
		}
	case tea.PasteMsg:
		if err := m.editor.paste(msg.Content); err != nil {
			m.user.Tell(m.current, hub.Problem, err.Error())
		}
	case tea.KeyPressMsg:
		m.blurred, cmd = false, m.key(msg)
	}
	if !m.blurred {
		m.pane().unread, m.pane().mentioned = 0, false
	}
	if m.replyTo.Room != m.current {
		m.replyTo = hub.Entry{}
	}
	m.editor.fit(m.state().Me.Nick, m.width)
	return m, cmd
}

func (m *model) key(k tea.KeyPressMsg) tea.Cmd {
	l := m.layout()
	switch key := k.String(); key {
	case "ctrl+c":
		return tea.Quit
	case "ctrl+d":
		if m.editor.input.Value() == "" {
			return tea.Quit
		}
		m.editor.key(k)
	case "ctrl+l":
		return tea.ClearScreen
	case "pgup":
		m.pane().scroll(l, max(1, l.rows-2))
	case "pgdown":
		m.pane().scroll(l, -max(1, l.rows-2))
	case "ctrl+home":
		m.pane().toStart(l)
	case "esc", "ctrl+end":
		m.pane().toEnd()
		m.editor.pasted, m.replyTo = nil, hub.Entry{}
	case "ctrl+r":
		if i := m.pane().before(cmp.Or(m.replyTo.ID, math.MaxUint64)); i >= 0 {
			m.replyTo = m.pane().entries[i]
		}
	case "tab":
		var files []string
		for _, e := range slices.Backward(m.pane().entries) {
			if e.File != nil {
				files = append(files, e.File.Name)
			}
		}
		m.editor.complete(m.state().Others, files)
	case "ctrl+n":
		m.switchBy(1)
	case "ctrl+p":
		m.switchBy(-1)
	case "enter", "ctrl+j":
		return m.submit()
	default:
		m.editor.key(k)
	}
	return nil
}

// read brings the model up to date, and returns what to write to the terminal for a mention.
func (m *model) read() (changed <-chan struct{}, alert string) {
	up := m.user.Read(m.cursor)
	m.cursor, m.rooms = up.Next, up.Rooms
	for _, e := range up.Entries {
		if e.Kind == hub.Opened || m.panes[e.Room] == nil {
			m.panes[e.Room] = &pane{}
		}
		if e.Kind != hub.Opened {
			m.panes[e.Room].add(e)
			if e.Mention && !e.Past {
				alert = m.alert(e)
			}
		}
	}
	for name := range m.panes {
		if m.index(name) < 0 {
			delete(m.panes, name)
		}
	}
	return up.Changed, alert
}

// alert rings the bell, and from the background asks for a notification, which leaves out what was said.
func (m *model) alert(e hub.Entry) string {
	if !m.blurred {
		return "\a"
	}
	return "\a" + ansi.Notify(fmt.Sprintf("Clique: %s wrote to you", e.Who))
}

// follow reads, and arranges to be called again at the next change.
func (m *model) follow() tea.Cmd {
	changed, alert := m.read()
	wait := func() tea.Msg {
		select {
		case <-changed:
		case <-m.ctx.Done():
		}
		return changedMsg{}
	}
	if alert != "" {
		return tea.Batch(wait, tea.Raw(alert))
	}
	return wait
}

func (m *model) submit() tea.Cmd {
	if len(m.typed) > maxPaste {
		return nil // the line stays in the editor until the network has caught up
	}
	idle := len(m.typed) == 0
	for _, line := range m.editor.take() {
		m.typed = append(m.typed, typed{m.current, line, m.replyTo.Ref})
		if m.replyTo.Kind != hub.Private { // all of a pasted answer to that must stay private
			m.replyTo = hub.Entry{}
		}
	}
	m.replyTo = hub.Entry{}
	m.pane().toEnd()
	if !idle {
		return nil
	}
	return m.offer()
}

func (m *model) offer() tea.Cmd {
	if len(m.typed) == 0 {
		return nil
	}
	t := m.typed[0]
	return func() tea.Msg {
		next, err := m.user.Submit(m.ctx, t.room, hub.Message{Text: t.line, ReplyTo: t.replyTo})
		return takenMsg{next, err}
	}
}

func (m *model) taken(msg takenMsg) tea.Cmd {
	t := m.typed[0]
	m.typed = m.typed[1:]
	switch {
	case errors.Is(msg.err, hub.ErrQuit):
		return tea.Quit
	case msg.err != nil:
		m.user.Tell(t.room, hub.Problem, msg.err.Error())
	case msg.next != t.room:
		m.read()
		m.current = msg.next
		for i := range m.typed { // typed ahead, for the room that the command opens
			if m.typed[i].room == t.room {
				m.typed[i].room = msg.next
			}
		}
	case strings.EqualFold(strings.TrimSpace(t.line), "/help"):
		for _, line := range keyHelp {
			m.user.Tell(t.room, hub.Notice, line)
		}
	}
	return m.offer()
}

func (m *model) index(room string) int {
	return slices.IndexFunc(m.rooms, func(r hub.RoomState) bool { return r.Name == room })
}

func (m *model) switchBy(step int) {
	if n := len(m.rooms); n > 0 {
		m.current = m.rooms[(max(0, m.index(m.current))+step+n)%n].Name
	}
}

// state and pane are empty in the moment between leaving a room and hearing which to show.
func (m *model) state() hub.RoomState {
	if i := m.index(m.current); i >= 0 {
		return m.rooms[i]
	}
	return hub.RoomState{}
}

func (m *model) pane() *pane {
	if p := m.panes[m.current]; p != nil {
		return p
	}
	return &pane{}
}
