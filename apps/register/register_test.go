package register

import (
	"bytes"
	"context"
	"encoding/binary"
	"hash/crc32"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/internal/voter"
	"github.com/clique-mesh/clique/cliquetest"
)

// A member is a Register and the Group below it.
type member struct {
	*Register
	group *clique.Group
}

func open(t *testing.T, net *cliquetest.Network, name string, cfg Config) (member, error) {
	t.Helper()
	g, err := clique.Join(t.Context(), "channel", clique.Config{Name: name, Network: net.Host(name)})
	wantError(t, err, nil, "")
	t.Cleanup(func() { g.Close() })
	r, err := Open(g, cfg)
	if err == nil {
		t.Cleanup(func() { r.Close() })
	}
	return member{r, g}, err
}

func mustOpen(t *testing.T, net *cliquetest.Network, name string, cfg Config) member {
	t.Helper()
	r, err := open(t, net, name, cfg)
	wantError(t, err, nil, "")
	return r
}

func TestValueSurvivesARestartOfAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		dir, largest := t.TempDir(), bytes.Repeat([]byte{0xff}, MaxValue)
		start := func() (voters []member, client member) {
			net := cliquetest.NewNetwork()
			net.SetLoss(0.1)
			for _, name := range sampleVoters {
				voters = append(voters, mustOpen(t, net, name, Config{Voters: sampleVoters, Dir: filepath.Join(dir, "new", name)}))
			}
			return voters, mustOpen(t, net, "client", Config{})
		}
		voters, client := start()
		_, err := client.Set(ctx, append(largest, 0))
		wantError(t, err, ErrTooLarge, "")
		set, err := client.Set(ctx, largest)
		wantError(t, err, nil, "")
		for _, r := range voters {
			for v, err := range r.Watch(ctx) {
				if err != nil || !bytes.Equal(v.Data, largest) {
					t.Errorf("watched %d bytes, %v", len(v.Data), err)
				}
				break
			}
		}
		for _, r := range voters { // only now, for the last may have had to get it from the first
			wantError(t, r.Close(), nil, "")
			_, err = r.Get(ctx)
			wantError(t, err, ErrClosed, "")
		}
		_, client = start()
		for client.group.Stats().Members < 4 && ctx.Err() == nil { // or Get may make do with a minority
			time.Sleep(10 * time.Millisecond)
		}
		if v, err := client.Get(ctx); err != nil || v.Epoch != set.Epoch || !bytes.Equal(v.Data, largest) {
			t.Errorf("got %d bytes of epoch %d, %v", len(v.Data), v.Epoch, err)
		}
	})
}

func TestCallsEndWithoutVoters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := mustOpen(t, cliquetest.NewNetwork(), "client", Config{})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := r.Set(ctx, nil)
		wantError(t, err, ErrNoMajority, "no voter is in reach")
		wantError(t, err, context.DeadlineExceeded, "")
		time.AfterFunc(time.Second, func() { r.Close() })
		_, err = r.Get(t.Context())
		wantError(t, err, ErrClosed, "")
	})
}

func TestFailingDiskStopsTheVoter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		r := mustOpen(t, cliquetest.NewNetwork(), "v0", Config{Voters: []string{"v0"}, Dir: dir})
		wantError(t, os.Mkdir(filepath.Join(dir, "state.new"), 0o700), nil, "")
		_, err := r.Set(t.Context(), []byte("x"))
		wantError(t, err, ErrState, "cannot save")
		wantError(t, r.Close(), ErrState, "cannot save")
	})
}

func TestOpenRefuses(t *testing.T) {
	good := sampleState.encode()
	newer := bytes.Clone(good[:len(good)-4])
	newer[len(format.Magic)]++
	newer = binary.BigEndian.AppendUint32(newer, crc32.Checksum(newer, crc32.MakeTable(crc32.Castagnoli)))
	for _, tt := range []struct {
		name   string
		voters []string
		file   string
		data   []byte
		want   error
		text   string
	}{
		{"v1", []string{"v2", "v1", "v0"}, voter.StateFile, good, nil, ""},
		{"v1", sampleVoters, voter.StateFile, nil, ErrState, "is damaged"},
		{"v1", sampleVoters, voter.StateFile, good[1:], ErrState, "is damaged"},
		{"v1", sampleVoters, "created", nil, ErrState, "state file is gone"},
		{"v1", sampleVoters, voter.StateFile, newer, ErrState, "version 2"},
		{"v0", sampleVoters, voter.StateFile, good, ErrState, `belongs to voter "v1"`},
		{"v1", []string{"v1"}, voter.StateFile, good, ErrState, "the list cannot change"},
		{"v9", sampleVoters, "other", nil, ErrConfig, "not one of the voters"},
		{"v1", []string{"v1", "v1"}, "other", nil, ErrConfig, "listed twice"},
		{"v1", []string{"v1", ""}, "other", nil, ErrConfig, "printable"},
		{"v1", nil, "other", nil, ErrConfig, "needs the list"},
	} {
		synctest.Test(t, func(t *testing.T) {
			cfg, net := Config{Voters: tt.voters, Dir: t.TempDir()}, cliquetest.NewNetwork()
			path := filepath.Join(cfg.Dir, tt.file)
			wantError(t, os.WriteFile(path, tt.data, 0o600), nil, "")
			_, err := open(t, net, tt.name, cfg)
			wantError(t, err, tt.want, tt.text)
			if after, _ := os.ReadFile(path); !bytes.Equal(after, tt.data) {
				t.Errorf("%q: the file was changed", tt.text)
			}
			if err == nil {
				_, err = open(t, net, tt.name, cfg)
				wantError(t, err, ErrState, "in use")
			}
		})
	}
}
