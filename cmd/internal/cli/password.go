package cli

import (
	"errors"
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
func ReadPassword(path string) (string, error) {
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
	return ParsePassword(data)
}

// ParsePassword strips a byte-order mark and one line end. The text is UTF-8,
// or UTF-16 if the mark says so. Any other encoding is refused, because a wrong
// guess would quietly put the member in a room of its own.
func ParsePassword(data []byte) (string, error) {
	password, _, err := transform.String(unicode.BOMOverride(transform.Nop), string(data))
	if err != nil || strings.ContainsRune(password, utf8.RuneError) || strings.ContainsRune(password, 0) {
		return "", errors.New("the password is not UTF-8 text; save it as UTF-8, and random bytes as base64")
	}
	password = strings.TrimSuffix(strings.TrimSuffix(password, "\n"), "\r")
	if password == "" {
		return "", errors.New("the password is empty")
	}
	return password, nil
}
