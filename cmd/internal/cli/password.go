package cli

import (
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxPassword bounds a password file, in bytes, in case it is the wrong file.
const maxPassword = 64 << 10

// ReadPassword returns the password in a file, as [ParsePassword] reads it.
func ReadPassword(path string) (string, error) { return ReadSecret(path, "password") }

// ReadSecret is ReadPassword for a secret that errors call what.
func ReadSecret(path, what string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxPassword+1))
	if err != nil {
		return "", err
	}
	if len(data) > maxPassword {
		return "", fmt.Errorf("%s is longer than %d KiB", path, maxPassword>>10)
	}
	return parseSecret(data, what)
}

// ParsePassword strips a byte-order mark and one line end. The text is UTF-8,
// or UTF-16 if the mark says so. Any other encoding is refused, because a wrong
// guess would quietly put the member in a room of its own.
func ParsePassword(data []byte) (string, error) { return parseSecret(data, "password") }

func parseSecret(data []byte, what string) (string, error) {
	password, _, err := transform.String(unicode.BOMOverride(transform.Nop), string(data))
	if err != nil || strings.ContainsRune(password, utf8.RuneError) || strings.ContainsRune(password, 0) {
		return "", fmt.Errorf("the %s is not UTF-8 text; save it as UTF-8, and random bytes as base64", what)
	}
	password = strings.TrimSuffix(strings.TrimSuffix(password, "\n"), "\r")
	if password == "" {
		return "", fmt.Errorf("the %s is empty", what)
	}
	return password, nil
}
