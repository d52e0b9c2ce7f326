package lab

import (
	"context"
	"fmt"
	"os/exec"
	"strings"
)

// The nodes have a tmux server to themselves. One that is running already would
// start them with its own environment, without the password, and in its own network namespace.
const (
	session   = "lab"
	paneTitle = "node "
)

func (m manifest) tmux(ctx context.Context, args ...string) ([]byte, error) {
	return exec.CommandContext(ctx, "tmux", append([]string{"-L", m.Server}, args...)...).CombinedOutput()
}

// panes says, of each node that has a pane, whether it still runs there.
// Without tmux or its session, none has one.
func (m manifest) panes(ctx context.Context) map[int]bool {
	list, err := m.tmux(ctx, "list-panes", "-s", "-t", session+":", "-F", "#{pane_dead} #{pane_title}")
	if err != nil {
		return nil
	}
	running := map[int]bool{}
	for line := range strings.Lines(string(list)) {
		dead, title, _ := strings.Cut(strings.TrimSpace(line), " "+paneTitle)
		if id, ok := number(title); ok {
			running[id] = dead != "1"
		}
	}
	return running
}

// closePanes ends the session, which hangs up on whatever still runs in it.
func (m manifest) closePanes(ctx context.Context) error {
	if m.panes(ctx) == nil {
		return nil
	}
	if output, err := m.tmux(ctx, "kill-session", "-t", session+":"); err != nil {
		return fmt.Errorf("cannot close the tmux session: %w\n%s", err, output)
	}
	return nil
}
