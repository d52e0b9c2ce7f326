package hub

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// ErrBusy means that a file must wait for others to arrive. Ask again later.
var ErrBusy = errors.New("too many files are being fetched")

// A File is what an entry announces.
type File struct {
	ID   string `json:"id"`   // tells apart files of one name
	Name string `json:"name"` // safe to show, and to use in any folder
	Size int64  `json:"size"`

	content record.File
}

func newFile(content record.File, name string) *File {
	sum := sha256.Sum256(content.Append(nil))
	return &File{fmt.Sprintf("%x", sum[:6]), text.FileName(name), content.Size, content}
}

func (f *File) String() string { return fmt.Sprintf("%s (%s)", f.Name, text.Size(f.Size)) }

// Progress says how much of a file is here.
type Progress struct {
	Name  string `json:"name"`
	Have  int64  `json:"have"`
	Size  int64  `json:"size"`
	Whole bool   `json:"whole"`
}

// Percent is the share that is here.
func (p Progress) Percent() int { return int(100 * p.Have / max(p.Size, 1)) }

// MaxFile is the most bytes in a file.
func (h *Hub) MaxFile() int64 { return h.cfg.Limits.FileBytes }

// Share announces a file of size bytes, which it reads from content. id is as in [Message].
func (u *User) Share(ctx context.Context, in, id, name string, size int64, content io.Reader) error {
	u.hub.mu.Lock()
	defer u.hub.mu.Unlock()
	s, err := u.seated(in)
	if err != nil {
		return err
	}
	return s.share(ctx, id, name, size, content)
}

func (s *seat) share(ctx context.Context, id, name string, size int64, r io.Reader) error {
	if size < 0 || size > s.hub.MaxFile() {
		return fmt.Errorf("not sent: the file has %d bytes, and the most is %s", size, text.Size(s.hub.MaxFile()))
	}
	s.hub.mu.Unlock()
	content, err := s.in.transfers.shelf.Add(r, size)
	s.hub.mu.Lock()
	if err != nil {
		return fmt.Errorf("not sent: %w", err)
	}
	f := newFile(content, name)
	note := record.Note{File: content, Name: f.Name}
	_, err = s.write(ctx, id, draft{kind: record.FileNote, body: note.Body(record.FileNote)}, draft{kind: record.Action, body: "shares " + f.String()})
	return err
}

// send is the command. The caller has made sure that the user may read this machine's files.
func (s *seat) send(ctx context.Context, typed string) error {
	if typed == "" {
		return errors.New("name a file: /send PATH")
	}
	path := typed
	info, err := os.Stat(path)
	if err != nil {
		path = localPath(typed)
		info, err = os.Stat(path)
	}
	if err != nil {
		return fmt.Errorf("not sent: %w", err)
	}
	if !info.Mode().IsRegular() {
		return fmt.Errorf("not sent: %s is not a plain file", path)
	}
	f, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("not sent: %w", err)
	}
	defer f.Close()
	if err = s.share(ctx, "", filepath.Base(path), info.Size(), f); err == nil {
		s.tell(Notice, "Until somebody has fetched it, only this chat can supply it.")
	}
	return err
}

// localPath undoes what a terminal does to a path that is dropped on it, and expands ~.
func localPath(typed string) string {
	path, quoted := unquote(typed)
	if !quoted && runtime.GOOS != "windows" {
		path = strings.NewReplacer(`\\`, `\`, `\`, "").Replace(path)
	}
	if home, err := os.UserHomeDir(); err == nil && (path == "~" || strings.HasPrefix(filepath.ToSlash(path), "~/")) {
		return home + path[1:]
	}
	return path
}

func unquote(s string) (inner string, quoted bool) {
	if n := len(s); n >= 2 && s[0] == s[n-1] && (s[0] == '"' || s[0] == '\'') {
		return s[1 : n-1], true
	}
	return s, false
}

// announced finds the file of the entry with that Ref.
func (u *User) announced(in, ref string) (*transfers, *File, error) {
	u.hub.mu.Lock()
	defer u.hub.mu.Unlock()
	s, err := u.seated(in)
	if err != nil {
		return nil, nil, err
	}
	e := s.in.transcript.byID[parseRef(ref)]
	if e == nil || e.File == nil {
		return nil, nil, errors.New("that file is no longer in the room's history")
	}
	return s.in.transfers, e.File, nil
}

// Fetch brings the file that an entry announces to this hub. The face calls it
// every few seconds until the file is whole, since it stops when nobody asks.
func (u *User) Fetch(in, ref string) (Progress, error) {
	t, f, err := u.announced(in, ref)
	if err != nil {
		return Progress{}, err
	}
	have, changed, err := t.fetch(f.content)
	return Progress{f.Name, have, f.Size, err == nil && changed == nil}, err
}

// Copy writes a file that Fetch has found whole to w, and checks it on the way.
func (u *User) Copy(w io.Writer, in, ref string) error {
	t, f, err := u.announced(in, ref)
	if err != nil {
		return err
	}
	return t.shelf.Copy(w, f.content)
}

// files lists what has been announced to the user, each name and content once, the oldest first.
func (s *seat) files() (entries []*Entry) {
	listed := make(map[File]bool)
	for _, e := range s.in.transcript.entries {
		if e.File != nil && !listed[*e.File] && !s.ignored[e.key] {
			listed[*e.File] = true
			entries = append(entries, e)
		}
	}
	return entries
}

// findFile reads NAME or NAME#ID off the front of arg. A name may hold spaces, so the longest that fits is meant.
func (s *seat) findFile(arg string) (f *File, rest string, err error) {
	var found []*Entry
	rest = arg
	for _, e := range s.files() {
		for _, name := range []string{e.File.Name, e.File.Name + "#" + e.File.ID} {
			for _, quote := range []string{"", `"`, "'"} {
				after, ok := strings.CutPrefix(arg+" ", quote+name+quote+" ")
				if after = strings.TrimSpace(after); !ok || len(after) > len(rest) {
					continue
				}
				if len(after) < len(rest) {
					found, rest = nil, after
				}
				found = append(found, e)
			}
		}
	}
	switch len(found) {
	case 0:
		return nil, "", fmt.Errorf("nobody has sent %s in this room; /files lists what there is", text.Excerpt(arg, 60))
	case 1:
		return found[0].File, rest, nil
	}
	var choices []string
	for _, e := range found {
		choices = append(choices, fmt.Sprintf("%s#%s from %s", e.File.Name, e.File.ID, e.Who))
	}
	return nil, "", fmt.Errorf("several files have that name; choose among %s", text.List(choices))
}

func (s *seat) listFiles() {
	files := s.files()
	s.tell(Notice, fmt.Sprintf("%s in this room.", text.Count(len(files), "file")))
	for _, e := range files[max(0, len(files)-maxListed):] {
		s.tell(Notice, fmt.Sprintf("  %s#%s  %s from %s", e.File.Name, e.File.ID, text.Size(e.File.Size), e.Who))
	}
	for _, d := range s.saving {
		s.tell(Notice, fmt.Sprintf("Saving %s: %d%%. /cancel stops it.", d.Name, d.progress.Percent()))
	}
}
