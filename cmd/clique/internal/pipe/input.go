package pipe

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/clique-mesh/clique"
)

const (
	bufferSize   = 64 << 10 // what an operating system's pipe holds
	backlogPause = 5 * time.Millisecond
)

func sendLines(ctx context.Context, g *clique.Group, in io.Reader, opt clique.Options) error {
	r := bufio.NewReaderSize(in, bufferSize)
	for number := 1; ; number++ {
		line, err := readLine(r, g.Largest())
		last := errors.Is(err, io.EOF)
		switch {
		case errors.Is(err, clique.ErrTooLarge) && g.Largest() < clique.MaxMessageSize:
			return fmt.Errorf("line %d is longer than %d KiB, the most that this machine has the memory for; it and the lines after it were not sent",
				number, g.Largest()>>10)
		case errors.Is(err, clique.ErrTooLarge):
			return fmt.Errorf("line %d is longer than %d MiB, the limit for a message; it and the lines after it were not sent",
				number, clique.MaxMessageSize>>20)
		case last && len(line) == 0:
			return nil
		case err != nil && !last:
			return fmt.Errorf("line %d: %w", number, err)
		}
		if err := send(ctx, g, line, opt); err != nil || last {
			return err
		}
	}
}

// readLine returns the next line without its newline, valid until the next call.
// With io.EOF it returns what follows the last newline.
func readLine(r *bufio.Reader, limit int) ([]byte, error) {
	var long bytes.Buffer
	line, err := r.ReadSlice('\n')
	for errors.Is(err, bufio.ErrBufferFull) && long.Len() <= limit {
		long.Write(line)
		line, err = r.ReadSlice('\n')
	}
	if long.Len() > 0 {
		long.Write(line)
		line = long.Bytes()
	}
	if line = bytes.TrimSuffix(line, []byte{'\n'}); len(line) > limit {
		return nil, clique.ErrTooLarge
	}
	return line, err
}

// send keeps trying while there is a backlog. Another goroutine reads the
// events, so a backlog only means that the output is blocked for now.
func send(ctx context.Context, g *clique.Group, line []byte, opt clique.Options) error {
	for ctx.Err() == nil {
		if _, err := g.SendWith(ctx, line, opt); !errors.Is(err, clique.ErrBacklog) {
			return err
		}
		time.Sleep(backlogPause)
	}
	return ctx.Err()
}
