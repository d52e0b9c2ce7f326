package integration

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/sim/check"
	"github.com/clique-mesh/clique/internal/testbed/cluster"
	"github.com/clique-mesh/clique/internal/testbed/rig"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

var private = cluster.Options{Password: "correct horse"}

func TestPasswordsKeepRoomsApart(t *testing.T) {
	tier.Long(t)
	inBothFamilies(t, rig.Config{Hosts: 4}, func(t *testing.T, s *scene) {
		right := s.gather(private, 0, 1)
		wrong := s.gather(cluster.Options{Password: "battery staple"}, 2)[0]
		missing := s.gather(cluster.Options{}, 3)[0]
		unchanged := s.freeze(right[0], right[1], wrong, missing)

		stop := s.chatter()
		warnings := func(m *cluster.Member) int { return strings.Count(m.Stderr(), "warning: others in this room") }
		s.await(func() error {
			if warnings(wrong) == 0 || warnings(missing) == 0 {
				return fmt.Errorf("not told of the password: %q and %q", wrong.Stderr(), missing.Stderr())
			}
			return nil
		})
		s.awaitCount(right[0], right[1], s.count(right[0], right[1])+100) // time to merge, or to warn again
		stop()

		s.settle(wrong)
		s.settle(missing)
		s.finish(right...)
		unchanged()
		if warnings(wrong) != 1 || warnings(missing) != 1 {
			t.Errorf("want one warning each: %q and %q", wrong.Stderr(), missing.Stderr())
		}
	})
}

// The open room shows that the spy would see what it looks for.
func TestOnlyAnOpenRoomIsReadableOnTheWire(t *testing.T) {
	t.Parallel()
	for name, opt := range map[string]cluster.Options{"open": {}, "private": private} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, rig.Config{Hosts: 3, SingleFrames: true})
			spy := newSpy(t, s.rig.Hosts[2])
			pair := s.gather(opt, 0, 1)
			s.chat(10, pair...)
			s.finish(pair...)

			frames := spy.captured()
			for _, secret := range [][]byte{[]byte(pair[0].Name), []byte(pair[1].Name), check.Payload(pair[0].Name, 1, 100)[:12]} {
				readable := slices.ContainsFunc(frames, func(f frame) bool { return bytes.Contains(f, secret) })
				if readable != (opt.Password == "") {
					t.Errorf("%q readable in %d frames: %t", secret, len(frames), readable)
				}
			}
		})
	}
}

func TestReplayChangesNothing(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 4, SingleFrames: true, Loss: 10}) // with loss, to record repair requests
	spy := newSpy(t, s.rig.Hosts[3])
	all := s.gather(private, 0, 1, 2)
	s.chat(10, all...)
	s.settle(all...)
	must(t, s.rig.SetLoss(0))
	recording := spy.captured()

	next := 0
	replayUntil := func(missing func() error) {
		t.Helper()
		s.await(func() error {
			for range 20 {
				spy.replay(recording[next%len(recording)])
				next++
			}
			return missing()
		})
	}
	// replayAt plays the whole recording many times, and for longer than a merge takes.
	replayAt := func(group ...*cluster.Member) {
		t.Helper()
		unchanged, first, began := s.freeze(group...), next, time.Now()
		read, answered := datagramsRead(t, group[0]), s.framesSent(group...)
		replayUntil(func() error {
			if got := datagramsRead(t, group[0]) - read; got < 3000 || next-first < 3*len(recording) {
				return fmt.Errorf("%s has read only %d datagrams", group[0].Name, got)
			}
			return nil
		})
		unchanged()
		// Members that have nothing to say send a few frames a second.
		allowed := uint64(next-first)/20 + uint64(time.Since(began).Seconds()*10)*uint64(len(group))
		if answered = s.framesSent(group...) - answered; answered > allowed {
			t.Errorf("%d replayed frames drew %d", next-first, answered)
		}
	}

	replayAt(all...) // a second delivery would be a violation

	all[0].Kill()
	replayUntil(func() error { return cluster.OneView(all[1:]...) }) // its old packets keep no member alive
	replayAt(all[1:]...)                                             // and do not bring it back
	s.settle(all[1:]...)

	all[1].Kill()
	all[2].Kill()
	later := s.gather(private, 0, 1) // a new run, which has never seen the recording
	replayAt(later...)
	s.finish(later...)
}

func (s *scene) framesSent(group ...*cluster.Member) (frames uint64) {
	counters, err := s.rig.Counters()
	must(s.t, err)
	for _, m := range group {
		frames += counters[m.Host].Sent.Frames
	}
	return frames
}
