package hub

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/shelf"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const (
	maxSaves = 64              // that are remembered, in all rooms
	saveWait = 3 * time.Second // without a block, after which the user is told
)

// A save is a /save that has not finished. It is stored, so that it goes on after a restart.
type save struct {
	Room  string `json:"room"` // see [channel.fingerprint]
	File  []byte `json:"file"` // a [record.File]
	Name  string `json:"name"`
	Path  string `json:"path"`
	Exact bool   `json:"exact"` // the user chose the name, and no other will do
}

func (s save) same(t save) bool {
	return s.Room == t.Room && s.Path == t.Path && slices.Equal(s.File, t.File)
}

// A download is a save under way. It is guarded by hub.mu.
type download struct {
	save
	progress Progress
	moved    time.Time // when it last got further
	resumed  bool      // it was asked for in an earlier run
	stop     context.CancelFunc
}

// save is the command. The caller has made sure that the user may write this machine's files.
func (s *seat) save(arg string) error {
	if arg == "" {
		return errors.New("name a file: /save NAME [PATH]; /files lists them")
	}
	f, typed, err := s.findFile(arg)
	if err != nil {
		return err
	}
	job := save{Room: s.in.fingerprint(), File: f.content.Append(nil), Name: f.Name}
	if job.Path, job.Exact, err = destination(localPath(typed), f.Name); err != nil {
		return fmt.Errorf("not saved: %w", err)
	}
	if i := slices.IndexFunc(s.saving, func(d *download) bool { return d.same(job) }); i >= 0 {
		s.saving[i].resumed = false
		s.tell(Notice, fmt.Sprintf("%s is on its way already.", f.Name))
		return nil
	}
	if len(s.saving) >= maxFetches {
		return fmt.Errorf("not saved: %w", ErrBusy)
	}
	if err := s.hub.saves.Update(func(jobs []save) []save {
		return append(slices.DeleteFunc(jobs[max(0, len(jobs)+1-maxSaves):], job.same), job)
	}); err != nil {
		s.tell(Problem, fmt.Sprintf("After a restart you may have to /save again: %v.", err))
	}
	s.tell(Notice, fmt.Sprintf("Fetching %s.", f))
	s.start(&download{save: job})
	return nil
}

// destination is where a file called name goes, if the user asked for path.
func destination(path, name string) (_ string, exact bool, err error) {
	folder := strings.HasSuffix(filepath.ToSlash(path), "/")
	if path, err = filepath.Abs(path); err != nil {
		return "", false, err
	}
	info, err := os.Stat(path)
	switch {
	case err == nil && info.IsDir():
		return filepath.Join(path, name), false, nil
	case err == nil:
		return "", false, fmt.Errorf("%s exists already", path)
	case folder || !errors.Is(err, os.ErrNotExist):
		return "", false, err
	}
	_, err = os.Stat(filepath.Dir(path))
	return path, true, err
}

func (s *seat) resumeSaves() {
	for _, job := range s.hub.saves.Rows() {
		if job.Room == s.in.fingerprint() {
			s.tell(Notice, fmt.Sprintf("Going on with %s. /cancel stops it.", job.Name))
			s.start(&download{save: job, resumed: true})
		}
	}
}

func (s *seat) start(d *download) {
	ctx, stop := context.WithCancel(s.in.transfers.ctx)
	d.moved, d.stop = time.Now(), stop
	s.saving = append(s.saving, d)
	s.hub.running.Go(func() {
		defer stop()
		path, err := s.download(ctx, d)
		s.hub.mu.Lock()
		defer s.hub.mu.Unlock()
		s.saving = slices.DeleteFunc(s.saving, func(o *download) bool { return o == d })
		switch {
		case errors.Is(err, context.Canceled):
			s.wake()
			return
		case err != nil:
			s.unsaved++
			s.tell(Problem, fmt.Sprintf("%s was not saved: %v.", d.Name, err))
		default:
			s.tell(Notice, fmt.Sprintf("Saved %s as %s.", d.Name, path))
		}
		s.forget(d)
	})
}

func (s *seat) forget(d *download) {
	if err := s.hub.saves.Update(func(jobs []save) []save { return slices.DeleteFunc(jobs, d.same) }); err != nil {
		s.tell(Problem, fmt.Sprintf("%s may be fetched again after a restart: %v.", d.Name, err))
	}
}

// download runs without the lock, until the file has been saved.
func (s *seat) download(ctx context.Context, d *download) (path string, err error) {
	t, f := s.in.transfers, record.NewReader(d.File).File()
	for told := false; ; {
		have, changed, err := t.fetch(f)
		switch {
		case errors.Is(err, ErrBusy):
		case err != nil:
			return "", err
		case changed == nil:
			if path, err := export(t.shelf, f, d.save); !errors.Is(err, shelf.ErrMissing) {
				return path, err
			}
		}

		s.hub.mu.Lock()
		was := d.progress
		if d.progress = (Progress{Name: d.Name, Have: have, Size: f.Size}); have != was.Have {
			d.moved, told = time.Now(), false
		}
		if was.Name == "" || was.Percent() != d.progress.Percent() {
			s.wake()
		}
		if !told && time.Since(d.moved) >= saveWait {
			told = true
			s.tell(Notice, fmt.Sprintf("%s waits at %d%%, and goes on when somebody in reach can supply it.", d.Name, d.progress.Percent()))
		}
		s.hub.mu.Unlock()

		select {
		case <-changed:
		case <-time.After(saveWait):
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
}

// export takes "name (2).ext" and so on, if the sender's name is in use.
func export(from *shelf.Shelf, f record.File, job save) (path string, err error) {
	const most = 1000
	path, ext := job.Path, filepath.Ext(job.Path)
	for n := 2; n < most && !job.Exact; n++ {
		if _, err := os.Lstat(path); err != nil {
			break
		}
		path = fmt.Sprintf("%s (%d)%s", strings.TrimSuffix(job.Path, ext), n, ext)
	}
	return path, from.Export(f, path)
}

// cancel stops the saves of that name, or all.
func (s *seat) cancel(name string) error {
	name, _ = unquote(name)
	stopped := 0
	for _, d := range s.saving {
		if name == "" || name == d.Name {
			stopped++
			d.stop()
			s.forget(d)
		}
	}
	if stopped == 0 {
		return errors.New("no such file is being saved in this room")
	}
	s.tell(Notice, fmt.Sprintf("Stopped saving %s.", text.Count(stopped, "file")))
	return nil
}
