package shelf

import (
	"bytes"
	"errors"
	"flag"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
)

var update = flag.Bool("update", false, "rewrite the golden files")

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func add(s *Shelf, content string) record.File {
	return must(s.Add(strings.NewReader(content), int64(len(content))))
}

var twoBlocks = strings.Repeat("x", record.BlockSize) + "end"

func TestOnlyGenuineBlocksAreKept(t *testing.T) {
	from := InMemory(1 << 20)
	f := add(from, twoBlocks)
	for _, to := range []*Shelf{InMemory(1 << 20), OnDisk(t.TempDir(), 1<<20)} {
		if err := to.Reserve(f, false); err != nil {
			t.Fatal(err)
		}
		for _, step := range []struct {
			index int
			data  []byte
			want  error
		}{
			{2, []byte("end"), ErrMissing}, {0, make([]byte, 64), ErrCorrupt}, {0, must(from.Get(f, 0)), nil},
			{2, []byte("END"), ErrCorrupt}, {1, []byte("end"), ErrCorrupt}, {2, []byte("end"), nil},
		} {
			if err := to.Put(f, step.index, step.data); !errors.Is(err, step.want) {
				t.Errorf("block %d as %.5q gives %v", step.index, step.data, err)
			}
		}
		if !slices.Equal(to.Held(f), []bool{true, false, true}) || to.In("another room").Held(f) != nil {
			t.Errorf("holds %v", to.Held(f))
		}
	}
}

func TestDamageOnDiskIsNeverSavedAndIsFetchedAgain(t *testing.T) {
	dir, out := t.TempDir(), t.TempDir()
	s := OnDisk(dir, 1<<20)
	f := add(s, twoBlocks)
	path := filepath.Join(dir, s.name(f))
	if err := os.WriteFile(path, bytes.Replace(must(os.ReadFile(path)), []byte("end"), []byte("ent"), 1), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := s.Export(f, out+"/f"); !errors.Is(err, ErrMissing) || len(must(os.ReadDir(out))) > 0 || s.Held(f)[2] {
		t.Errorf("exporting gives %v, and leaves %v", err, must(os.ReadDir(out)))
	}
	if err := errors.Join(s.Put(f, 2, []byte("end")), s.Export(f, out+"/f")); err != nil {
		t.Fatal(err)
	}
	if err := s.Export(add(s, "other"), out+"/f"); !errors.Is(err, os.ErrExist) || string(must(os.ReadFile(out+"/f"))) != twoBlocks {
		t.Errorf("exporting over a file gives %v", err)
	}
}

func TestTheOldestFileGivesWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := InMemory(3 * record.BlockSize)
		var files []record.File
		for _, name := range []string{"a", "b", "c"} {
			files = append(files, add(s, twoBlocks+name))
			time.Sleep(time.Second)
		}
		if s.Reserve(files[0], false) == nil || s.Held(files[0]) != nil || s.Held(files[1]) == nil {
			t.Error("the quota is not kept, or what was merely overheard evicts")
		}
		if _, err := s.Add(strings.NewReader("short"), 10); err == nil || len(s.volume.list()) != 2 {
			t.Errorf("a short read gives %v, and leaves %v", err, s.volume.list())
		}
	})
}

func TestFilesThatAreStillComingInStayWithinTheQuota(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size = 2 * record.BlockSize
		s := InMemory(3 * record.BlockSize)
		small := add(s, "small")
		r, w := io.Pipe()
		defer w.Close()
		first := make(chan error, 1)
		go func() {
			_, err := s.Add(r, size)
			first <- err
		}()
		synctest.Wait()
		if _, err := s.In("another room").Add(bytes.NewReader(make([]byte, size)), size); !errors.Is(err, errFull) || s.Held(small) == nil {
			t.Errorf("a second file gives %v, and leaves %v", err, s.volume.list())
		}
		must(w.Write(make([]byte, size)))
		if err := <-first; err != nil {
			t.Errorf("the first gives %v", err)
		}
		add(s, twoBlocks) // now that it is whole, it gives way
	})
}

func TestGoldenBlob(t *testing.T) {
	const golden = "testdata/v1"
	if *update {
		add(OnDisk(golden, 1<<20).In("open lobby"), "héllo")
	}
	dir := t.TempDir()
	var got strings.Builder
	if err := errors.Join(os.CopyFS(dir, os.DirFS(golden)), OnDisk(dir, 1<<20).In("open lobby").Copy(&got, add(InMemory(1<<20), "héllo"))); err != nil || got.String() != "héllo" {
		t.Errorf("read %q, %v", &got, err)
	}
}

func FuzzDamagedBlob(f *testing.F) {
	s := OnDisk(f.TempDir(), 1<<20)
	file := add(s, "content")
	path := s.volume.(directory).path(s.name(file))
	f.Add(must(os.ReadFile(path)))
	f.Add([]byte(header + "\x01\x01"))
	f.Fuzz(func(t *testing.T, blob []byte) {
		if err := os.WriteFile(path, blob, 0o600); err != nil {
			t.Fatal(err)
		}
		if data, err := s.Get(file, 1); err == nil && string(data) != "content" {
			t.Errorf("read %q", data)
		}
	})
}
