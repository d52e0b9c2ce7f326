package main

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/clique-mesh/clique/cmd/internal/cli"
	"github.com/clique-mesh/clique/internal/link/seal"
)

// A key file has one line for each room: this tag, a version, the room's key and
// the chat's secret in hexadecimal, and the room's name in quotes.
const (
	keyTag     = "clique-key"
	keyVersion = 1
)

// roomKeys are all that a password gives for one room.
type roomKeys struct{ room, chat []byte }

func (k roomKeys) line(room string) string {
	return fmt.Sprintf("%s %d %x %x %q\n", keyTag, keyVersion, k.room, k.chat, room)
}

// A keyFile holds keys by the name of their room.
type keyFile map[string]roomKeys

func readKeyFile(path string) (keyFile, error) {
	text, err := cli.ReadSecret(path, "key file")
	if err != nil {
		return nil, err
	}
	return parseKeyFile(text)
}

// parseKeyFile quotes nothing of text in an error, for it is secret. A room's last line counts.
func parseKeyFile(text string) (keyFile, error) {
	keys := keyFile{}
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		room, k, err := parseKeyLine(line)
		if err != nil {
			return nil, fmt.Errorf("line %d %w", i+1, err)
		}
		keys[room] = k
	}
	if len(keys) == 0 {
		return nil, errors.New("the key file is empty")
	}
	return keys, nil
}

func parseKeyLine(line string) (room string, k roomKeys, err error) {
	f := append(strings.SplitN(line, " ", 5), "", "", "", "")
	version, _ := strconv.Atoi(f[1]) // 0 is no version
	if f[0] == keyTag && version > keyVersion {
		return "", k, errors.New("was written by a newer release")
	}
	var errs [3]error
	k.room, errs[0] = hex.DecodeString(f[2])
	k.chat, errs[1] = hex.DecodeString(f[3])
	room, errs[2] = strconv.Unquote(f[4])
	if f[0] != keyTag || version != keyVersion || errs != [3]error{} || len(k.room) != seal.KeySize || len(k.chat) != seal.KeySize {
		return "", k, errors.New(`is not what "clique key" prints`)
	}
	return room, k, nil
}

func (f keyFile) of(room string) (roomKeys, error) {
	k, ok := f[room]
	if !ok {
		return k, usagef(`the key file has no line for the room %q; "clique key" prints one`, room)
	}
	return k, nil
}
