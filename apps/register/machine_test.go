package register

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/apps/internal/voter"
	"github.com/clique-mesh/clique/internal/sim"
	"github.com/clique-mesh/clique/internal/sim/simapp"
)

// working is a register whose voters have found each other.
func working(seed uint64, size int, cfg Config) *trial {
	tr := newTrial(sim.New(sim.Config{Seed: seed}), size)
	tr.bootAll(cfg)
	tr.w.Run(3 * time.Second)
	return tr
}

// stranger starts a voter with a disk of its own.
func (tr *trial) stranger(host string, list voter.List) *node {
	name, _, _ := strings.Cut(host, "/")
	return tr.start(host, Config{}, state{Identity: voter.Identity{Name: name, Voters: list}}, &voter.Store{Disk: simapp.NewDisk(tr.rand())})
}

func wantError(t *testing.T, got, want error, text string) {
	t.Helper()
	if !errors.Is(got, want) || got != nil && !strings.Contains(got.Error(), text) {
		t.Fatalf("got %v, want %v with %q", got, want, text)
	}
}

func TestOnlyTheMajorityCanSet(t *testing.T) {
	tr := working(1, 5, Config{Initial: []byte("old")})
	few, many := tr.client(), tr.client()
	tr.w.Run(time.Second)
	tr.w.Split(few.Member, tr.seats[0].Member, tr.seats[1].Member)
	tr.w.Run(6 * time.Second)
	wantError(t, tr.wait(tr.set(few, time.Second)).err, ErrNoMajority, "2 of 5 voters are in reach and 3 are needed")
	wantError(t, tr.wait(tr.set(many, time.Second)).err, nil, "")

	old := tr.wait(tr.get(few, time.Minute))
	wantError(t, old.err, ErrNoMajority, "v2,v3,v4")
	tr.w.Heal()
	wantError(t, tr.converge(), nil, "")
	if tr.w.Run(time.Minute); string(old.Data) != "old" || string(few.value.Data) != "value 2" {
		t.Errorf("the minority had %q, and now has %q", old.Data, few.value.Data)
	}
}

func TestPausedVotersDoNotReviveASet(t *testing.T) {
	tr := working(1, 3, Config{})
	client := tr.client()
	tr.w.Run(time.Second)
	tr.seats[0].Pause(2 * time.Second)
	tr.seats[1].Pause(2 * time.Second)
	wantError(t, tr.wait(tr.set(client, time.Second)).err, ErrNoMajority, "too few agreed in time")
	if tr.w.Run(time.Minute); len(tr.values) > 0 {
		t.Errorf("got %v", tr.values)
	}
}

func TestRivalsAllGetTheirTurn(t *testing.T) {
	tr := working(1, 5, Config{})
	var calls []*call
	for _, s := range tr.seats {
		calls = append(calls, tr.set(s.node, 5*time.Second), tr.set(s.node, 5*time.Second))
	}
	for _, c := range calls {
		wantError(t, tr.wait(c).err, nil, "")
	}
	wantError(t, tr.converge(), nil, "")
}

func TestVerdicts(t *testing.T) {
	m := working(1, 1, Config{
		Needed:     func(current []byte) bool { return string(current) == "noisy" },
		Acceptable: func(proposed []byte) bool { return len(proposed) > 0 },
	}).seats[0].m
	for _, tt := range []struct {
		epoch, valueEpoch uint64
		current, proposed string
		want              verdict
	}{
		{9, 5, "noisy", "x", granted}, {7, 5, "noisy", "x", outbid}, {8, 5, "noisy", "x", outbid},
		{9, 4, "noisy", "x", stale}, {9, 5, "quiet", "x", needless}, {9, 5, "noisy", "", unacceptable},
	} {
		m.epoch, m.voted, m.value = max(tt.epoch, 8), min(tt.epoch, 8), Value{[]byte(tt.current), 5}
		if tt.epoch == 7 {
			m.voted = 6 // the vote is free, but the epoch has passed
		}
		if got := m.judge(tt.epoch, tt.valueEpoch, []byte(tt.proposed)); got != tt.want || (m.voted == 9) != (got == granted) {
			t.Errorf("%+v: got %d, and the last vote is in %d", tt, got, m.voted)
		}
	}
}

func TestVetoesNeedToDenyAMajority(t *testing.T) {
	tr := working(1, 3, Config{})
	never := func([]byte) bool { return false }
	tr.seats[0].m.cfg.Needed, tr.seats[1].m.cfg.Acceptable = never, never
	client := tr.client()
	wantError(t, tr.wait(tr.set(client, time.Minute)).err, nil, "") // the first value is always needed
	wantError(t, tr.wait(tr.set(client, time.Minute)).err, ErrVetoed, "1 see no need for a change and 1 do not accept")
}

func TestYoungerNamesakeStops(t *testing.T) {
	tr := working(1, 3, Config{Initial: []byte("x")})
	twin := tr.stranger("v0/twin", tr.voters)
	tr.w.Run(3 * time.Second)
	wantError(t, twin.Err, ErrConflict, `"v0" is running already`)
	wantError(t, tr.seats[0].Err, nil, "")
}

func TestNamesakesAreNoMajority(t *testing.T) {
	for seed := range uint64(20) {
		tr := newTrial(sim.New(sim.Config{Seed: seed}), 3)
		a, b := tr.stranger("v0/a", tr.voters), tr.stranger("v0/b", tr.voters)
		a.Lag, b.Lag = time.Second, time.Second
		wantError(t, tr.wait(tr.set(tr.client(), 10*time.Second)).err, ErrNoMajority, "1 of 3")
		if a.Stopped() == b.Stopped() {
			t.Errorf("seed %d: got %v and %v, want one to stop", seed, a.Err, b.Err)
		}
	}
}

func TestClientMayHaveAVotersName(t *testing.T) {
	tr := working(1, 1, Config{})
	wantError(t, tr.wait(tr.set(tr.start("v0/client", Config{}, state{}, nil), time.Second)).err, nil, "")
}

func TestOtherListIsRefused(t *testing.T) {
	tr := working(1, 3, Config{})
	tr.seats[1].Crash()
	tr.seats[2].Crash()
	odd := tr.stranger("v1/odd", voter.List{"v0", "v1"})
	wantError(t, tr.wait(tr.set(tr.client(), 10*time.Second)).err, ErrNoMajority, "1 of 3")
	wantError(t, odd.Err, ErrConflict, `our list is v0,v1, but "v0" is running already with v0,v1,v2`)

	tr.bootAll(Config{})
	tr.stranger("solo", voter.List{"solo"})
	tr.w.Run(5 * time.Second)
	wantError(t, tr.wait(tr.set(tr.client(), time.Minute)).err, ErrConflict, "some go by")
	wantError(t, tr.wait(tr.set(tr.seats[0].node, time.Minute)).err, nil, "")
}

func TestVotersGossip(t *testing.T) {
	tr := working(1, 3, Config{})
	before := tr.seats[0].Delivered + tr.seats[1].Delivered + tr.seats[2].Delivered
	tr.w.Run(10 * gossipEvery)
	if got := tr.seats[0].Delivered + tr.seats[1].Delivered + tr.seats[2].Delivered - before; got != 30 {
		t.Errorf("%d updates in 10 rounds of 3 voters", got)
	}
}
