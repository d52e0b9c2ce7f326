package store

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"slices"
	"strconv"
)

// Every file is text: a header that names its format and version, then one
// record a line, as the base64 of its bytes and their CRC-32. Damage to one
// line therefore costs no other.

const (
	version = 1
	maxRead = 16 << 20 // we never write a larger file
)

var errNewer = errors.New("was written by a newer release")

func header(format string) []byte { return fmt.Appendf(nil, "clique-chat-%s %d\n", format, version) }

func appendRecord(b, rec []byte) []byte {
	rec = binary.BigEndian.AppendUint32(slices.Clip(rec), crc32.ChecksumIEEE(rec))
	return append(base64.StdEncoding.AppendEncode(b, rec), '\n')
}

// readFile returns a file's intact records, and how many of its lines are damaged.
func readFile(path, format string) (records [][]byte, damaged int, err error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, 0, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxRead+1))
	if err != nil {
		return nil, 0, err
	}
	if len(data) > maxRead {
		damaged++
	}
	// An editor or a copy between systems may add a byte-order mark, CRs and blank lines.
	data = bytes.TrimLeft(data, "\ufeff \t\r\n")
	end := max(0, bytes.IndexAny(data, "\r\n"))
	head, body := data[:end], data[end:]
	number, named := bytes.CutPrefix(bytes.TrimSpace(head), []byte("clique-chat-"+format+" "))
	switch v, _ := strconv.Atoi(string(number)); {
	case named && v > version:
		return nil, 0, fmt.Errorf("%s %w", path, errNewer)
	case !named || v != version:
		damaged++
	}
	for line := range bytes.FieldsSeq(body) {
		rec, err := base64.StdEncoding.AppendDecode(nil, line)
		n := len(rec) - crc32.Size
		if err != nil || n < 1 || binary.BigEndian.Uint32(rec[n:]) != crc32.ChecksumIEEE(rec[:n]) {
			damaged++
			continue
		}
		records = append(records, rec[:n])
	}
	return records, damaged, nil
}

// replace gives path new contents, whole or not at all. The caller holds the lock.
func replace(path string, data []byte) error {
	draft := path + ".new"
	f, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		_ = os.Remove(draft)
		return err
	}
	return os.Rename(draft, path)
}

// setAside moves a damaged file to a name of its own. The caller holds the lock.
func setAside(path string) (kept string, err error) {
	const most = 20
	for n := 1; n <= most; n++ {
		kept = fmt.Sprintf("%s.damaged-%d", path, n)
		if _, err := os.Lstat(kept); errors.Is(err, os.ErrNotExist) {
			return kept, os.Rename(path, kept)
		}
	}
	return "", fmt.Errorf("%s is damaged, and %d damaged copies stand beside it already", path, most)
}
