package lab

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// panesPerWindow leaves each pane of a large terminal room for a few lines.
const panesPerWindow = 9

var plainWord = regexp.MustCompile(`^[\w@%+:,./-][\w@%+=:,./-]*$`)

// shellWord writes text so that a POSIX shell reads it back as one word.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// shownWord is shellWord for a terminal, which must get no control character.
func shownWord(text string) string {
	if quoted := strconv.Quote(text); strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return "$'" + strings.ReplaceAll(quoted[1:len(quoted)-1], "'", `\'`) + "'"
	}
	return shellWord(text)
}

// nodeScript is a node's configuration: the command that runs it.
func (l Launch) nodeScript(m manifest, n launchedNode) []byte {
	b := fmt.Appendf(nil, "#!/bin/sh\n# Runs node %d. \"clique lab launch\" wrote this, and the next launch replaces it.\n", n.ID)
	for _, name := range l.Secrets {
		b = fmt.Appendf(b, ": \"${%s:?must be set, as it was for the launch}\"\n", name)
	}
	b = fmt.Appendf(b, "exec %s lab node", shellWord(l.Program))
	for _, flag := range slices.Concat([]string{
		fmt.Sprint("--id=", n.ID), "--graph=" + filepath.Join(m.dir, graphFile), "--listen=" + n.address(),
		fmt.Sprint("--seed=", l.Graph.Seed), fmt.Sprint("--values=", l.Values), fmt.Sprint("--rounds=", l.Rounds),
	}, l.Flags) {
		b = fmt.Appendf(b, " \\\n\t%s", shellWord(flag))
	}
	return fmt.Appendf(b, " \\\n\t\"$@\" -- %s\n", shellWord(m.Room))
}

// launchScript hands tmux no text of the user's, because tmux would expand #(...)
// in it. The panes get their directory by inheritance.
func (m manifest) launchScript() []byte {
	b := fmt.Appendf(nil, `#!/bin/sh
# Gives each node a tmux pane, on a server of their own, and copies its output to a log.
# "clique lab launch" wrote this, and the next launch replaces it.
set -e
cd %s

# pane ID TMUX-COMMAND...
pane() {
	id=$1
	shift
	tmux -L %s "$@" sh -c "sh node-$id.sh 2>&1 | tee -i node-$id.log" \; \
		set-option -gw remain-on-exit on \; set-option -gw pane-border-status top \; \
		select-pane -T "%s$id" \; select-layout tiled
}

`, shellWord(m.dir), m.Server, paneTitle)
	open := "new-session -d -s " + session + " -x 200 -y 50"
	for window := range slices.Chunk(m.Nodes, panesPerWindow) {
		b = fmt.Appendf(b, "pane %[1]d %[2]s -n %[1]d-%[3]d\n", window[0].ID, open, window[len(window)-1].ID)
		for _, n := range window[1:] {
			b = fmt.Appendf(b, "pane %d split-window -t %s:\n", n.ID, session)
		}
		open = "new-window -t " + session + ":"
	}
	return fmt.Appendf(b, "tmux -L %s select-window -t '%s:^'\n", m.Server, session)
}
