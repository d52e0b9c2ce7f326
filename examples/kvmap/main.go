// Kvmap is a key-value map that is replicated at every member of a room. It
// stays writable on both sides of a split, and converges when they merge.
//
//	go run ./examples/kvmap ROOM
//
// It reads commands from stdin: "set KEY VALUE", "del KEY", "get KEY" and "list".
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/clique-mesh/clique"
)

func main() {
	if len(os.Args) != 2 || strings.HasPrefix(os.Args[1], "-") {
		fmt.Fprintln(os.Stderr, "usage: kvmap ROOM")
		os.Exit(2)
	}
	ctx := context.Background()
	m, err := Open(ctx, os.Args[1], clique.Config{})
	if err == nil {
		err = errors.Join(serve(ctx, m, os.Stdin, os.Stdout), m.Leave(ctx))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "kvmap:", err)
		os.Exit(1)
	}
}

func serve(ctx context.Context, m *Map, in io.Reader, out io.Writer) error {
	lines := bufio.NewScanner(in)
	for lines.Scan() {
		command, rest, _ := strings.Cut(strings.TrimSpace(lines.Text()), " ")
		key, value, _ := strings.Cut(strings.TrimSpace(rest), " ")
		var err error
		switch {
		case command == "set" && key != "":
			err = m.Set(ctx, key, value)
		case command == "del" && key != "":
			err = m.Delete(ctx, key)
		case command == "get" && key != "":
			if value, ok := m.All()[key]; ok {
				fmt.Fprintf(out, "%q\n", value)
			} else {
				fmt.Fprintln(out, "not set")
			}
		case command == "list":
			all := m.All()
			for _, key := range slices.Sorted(maps.Keys(all)) {
				fmt.Fprintf(out, "%q = %q\n", key, all[key])
			}
		case command != "":
			fmt.Fprintln(out, "commands: set KEY VALUE, del KEY, get KEY, list")
		}
		if err != nil {
			return err
		}
	}
	return lines.Err()
}
