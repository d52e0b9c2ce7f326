package report

import (
	"fmt"
	"strings"
)

const textColumns = "%-22s %-18s %-26s %-7s %-8s %s"

// TextHeader heads the lines of [Row.Text].
func TextHeader() string {
	return fmt.Sprintf(textColumns, "row", "figure", "target", "ratio", "verdict", "beside it")
}

// Text is one line for a terminal. Its columns are fixed, so rows can be printed as they come.
func (r Row) Text() string {
	return strings.TrimSpace(fmt.Sprintf(textColumns, r.ID, r.figure(), r.target(), r.ratio(), r.Verdict(), r.beside()))
}

// Markdown is a table of all rows.
func Markdown(rows []Row) string {
	var b strings.Builder
	b.WriteString("| Row | Workload | Figure | Target | Ratio | Verdict | Beside it |\n|---|---|--:|---|--:|---|---|\n")
	for _, r := range rows {
		verdict := r.Verdict()
		if verdict == Missed || verdict == Failed {
			verdict = "**" + verdict + "**"
		}
		fmt.Fprintf(&b, "| `%s` | %s | %s | %s | %s | %s | %s |\n", r.ID, r.Title, r.figure(), r.target(), r.ratio(), verdict, r.beside())
	}
	return b.String()
}

// Count returns how many rows have the verdict.
func Count(rows []Row, verdict string) int {
	n := 0
	for _, r := range rows {
		if r.Verdict() == verdict {
			n++
		}
	}
	return n
}
