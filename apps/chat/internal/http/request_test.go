//go:build router

package http

import (
	"bufio"
	"errors"
	std "net/http"
	"strings"
	"testing"
)

func TestAChunkedBodyIsRefused(t *testing.T) {
	const chunked = "PUT / HTTP/1.1\r\nHost: h\r\nContent-Length: 3\r\nTransfer-Encoding: chunked\r\n\r\n"
	if _, err := readRequest(bufio.NewReader(strings.NewReader(chunked))); !errors.Is(err, errNoLength) {
		t.Error(err)
	}
}

// What both this package and net/http accept, they must read alike.
func FuzzReadRequest(f *testing.F) {
	f.Add(request("POST /a%20b?c=d", "body"))
	f.Add("GET http://other/ HTTP/1.0\nHost: h\n folded\n\n")
	f.Fuzz(func(t *testing.T, text string) {
		got, err := readRequest(bufio.NewReader(strings.NewReader(text)))
		want, stdErr := std.ReadRequest(bufio.NewReader(strings.NewReader(text)))
		if err != nil || stdErr != nil || want.Method == std.MethodConnect {
			return
		}
		if got.Method != want.Method || got.Host != want.Host || got.URL.Path != want.URL.Path || got.length != want.ContentLength {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}
