// Package cli holds what the subcommands of clique share: a logger in plain
// words, password files and the metrics server.
package cli

import (
	"context"
	"io"
	"log"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// NewLogger returns a logger that writes lines for people, such as
//
//	clique: warning: cannot send (interface eth0, error network is down)
func NewLogger(w io.Writer, level slog.Level) *slog.Logger {
	return slog.New(plainHandler{out: log.New(w, "clique: ", 0), level: level})
}

type plainHandler struct {
	out     *log.Logger
	level   slog.Level
	group   string   // the prefix of keys
	details []string // from WithAttrs
}

func (h plainHandler) Enabled(_ context.Context, l slog.Level) bool { return l >= h.level }

func (h plainHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.details = slices.Clip(h.details)
	for _, a := range attrs {
		if !a.Equal(slog.Attr{}) {
			h.details = append(h.details, h.group+a.Key+" "+a.Value.Resolve().String())
		}
	}
	return h
}

func (h plainHandler) WithGroup(name string) slog.Handler {
	h.group += name + "."
	return h
}

func (h plainHandler) Handle(_ context.Context, r slog.Record) error {
	line := r.Message
	if r.Level >= slog.LevelError {
		line = "error: " + line
	} else if r.Level >= slog.LevelWarn {
		line = "warning: " + line
	}
	if details := h.WithAttrs(slices.Collect(r.Attrs)).(plainHandler).details; len(details) > 0 {
		line += " (" + strings.Join(details, ", ") + ")"
	}
	return h.out.Output(0, Printable(line))
}

// Printable escapes whatever in s could move a cursor or forge a line.
func Printable(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}
