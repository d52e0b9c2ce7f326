package plain

import (
	"bufio"
	"context"
	"errors"
	"io"
	"iter"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// maxInput leaves room for a command before the longest text.
const maxInput = text.MaxText + text.MaxLine

type inputLine struct {
	number         int
	text           string
	refused, fatal error
}

// readLines yields the lines of r until ctx ends. A read that is blocked then
// cannot be interrupted, and its goroutine lasts until r yields.
func readLines(ctx context.Context, r io.Reader) iter.Seq[inputLine] {
	return func(yield func(inputLine) bool) {
		lines := make(chan inputLine)
		go func() {
			defer close(lines)
			for line := range scan(r) {
				select {
				case lines <- line:
				case <-ctx.Done():
					return
				}
			}
		}()
		for {
			select {
			case line, ok := <-lines:
				if !ok || !yield(line) {
					return
				}
			case <-ctx.Done():
				return
			}
		}
	}
}

// scan splits r at LF, CRLF or CR. It takes UTF-8, or UTF-16 after a byte-order mark.
func scan(r io.Reader) iter.Seq[inputLine] {
	return func(yield func(inputLine) bool) {
		in := decoded(r)
		var line strings.Builder
		number, size, afterCR := 0, 0, false
		for {
			b, err := in.ReadByte()
			switch {
			case err != nil && !errors.Is(err, io.EOF):
				yield(inputLine{fatal: err})
				return
			case err != nil && size == 0:
				return
			case b == '\n' && afterCR:
			case err != nil || b == '\n' || b == '\r':
				number++
				l := inputLine{number: number, text: line.String()}
				if size > maxInput {
					l.refused = text.TooLong(size)
				} else if strings.Contains(l.text, "\x00") {
					l.refused = errors.New("not sent: the line holds NUL bytes; if the input is UTF-16, it needs a byte-order mark")
				}
				if !yield(l) || err != nil {
					return
				}
				line.Reset()
				size = 0
			default:
				if size++; size <= maxInput {
					line.WriteByte(b)
				}
			}
			afterCR = b == '\r'
		}
	}
}

// decoded looks at one byte only, since waiting for more would hold up a short first line.
func decoded(r io.Reader) *bufio.Reader {
	in := bufio.NewReader(r)
	if first, err := in.Peek(1); err == nil && (first[0] == 0xef || first[0] >= 0xfe) {
		return bufio.NewReader(transform.NewReader(in, unicode.BOMOverride(transform.Nop)))
	}
	return in
}
