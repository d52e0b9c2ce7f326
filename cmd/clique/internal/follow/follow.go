// Package follow hands a register's values to the outside, for "clique register":
// to a terminal, a pipe or a program.
package follow

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"golang.org/x/term"

	"github.com/clique-mesh/clique/apps/register"
	"github.com/clique-mesh/clique/cmd/internal/cli"
)

const programTimeout = time.Minute

// Print writes a value and a newline. Only for a terminal are control characters escaped.
func Print(w io.Writer, v register.Value) error {
	text := string(v.Data)
	if f, ok := w.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		lines := strings.Split(text, "\n")
		for i, line := range lines {
			lines[i] = cli.Printable(line)
		}
		text = strings.Join(lines, "\n")
	}
	_, err := io.WriteString(w, text+"\n")
	return err
}

func printJSON(w io.Writer, v register.Value) error {
	line := struct {
		Event  string  `json:"event"`
		Epoch  uint64  `json:"epoch"`
		Text   *string `json:"text,omitempty"`
		Base64 []byte  `json:"base64,omitempty"`
	}{Event: "value", Epoch: v.Epoch}
	if utf8.Valid(v.Data) {
		line.Text = new(string(v.Data))
	} else {
		line.Base64 = v.Data
	}
	return json.NewEncoder(w).Encode(line)
}

// Warn reports a failure that does not end the command.
func Warn(stderr io.Writer, what string, err error) {
	cli.NewLogger(stderr, slog.LevelWarn).Warn(what + ": " + err.Error())
}

// Watch prints each value until ctx ends or something fails. A blocked write may outlast it.
func Watch(ctx context.Context, r *register.Register, w io.Writer, asJSON bool) error {
	show := Print
	if asJSON {
		show = printJSON
	}
	ended := make(chan error, 1)
	go func() { ended <- each(ctx, r, func(v register.Value) error { return show(w, v) }) }()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Serve waits until ctx ends or the voter fails. Meanwhile it runs program, if
// not "", for each value: one at a time, skipping those that are already outdated.
func Serve(ctx context.Context, r *register.Register, program string, stderr io.Writer) error {
	var wg sync.WaitGroup
	defer wg.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if program != "" {
		wg.Go(func() {
			_ = each(ctx, r, func(v register.Value) error { // ends for the same reason as the loop below
				if err := run(ctx, program, v, stderr); err != nil && ctx.Err() == nil {
					Warn(stderr, "the --on-change program failed", err)
				}
				return nil
			})
		})
	}
	return each(ctx, r, func(register.Value) error { return nil })
}

func each(ctx context.Context, r *register.Register, f func(register.Value) error) error {
	for v, err := range r.Watch(ctx) {
		if err == nil {
			err = f(v)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// FindProgram resolves a program's name, and refuses one that would need a shell.
func FindProgram(name string) (string, error) {
	path, err := exec.LookPath(name)
	if err != nil {
		return "", fmt.Errorf("%w; give one program, without arguments", err)
	}
	if ext := strings.ToLower(filepath.Ext(path)); runtime.GOOS == "windows" && (ext == ".bat" || ext == ".cmd") {
		return "", fmt.Errorf("%s is a batch file, whose shell would interpret the value", path)
	}
	return path, nil
}

func run(ctx context.Context, program string, v register.Value, output io.Writer) error {
	if strings.ContainsRune(string(v.Data), 0) {
		return fmt.Errorf("the value of epoch %d has a NUL byte, which no argument can hold", v.Epoch)
	}
	ctx, cancel := context.WithTimeout(ctx, programTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, string(v.Data))
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = output, output, time.Second
	err := cmd.Run()
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("it ran for more than %v", programTimeout)
	}
	return err
}
