package integration

import (
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/internal/testbed/cluster"
	"github.com/clique-mesh/clique/internal/testbed/nstest"
	"github.com/clique-mesh/clique/internal/testbed/rig"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

func TestChatAmongFour(t *testing.T) {
	inBothFamilies(t, rig.Config{Hosts: 4}, func(_ *testing.T, s *scene) {
		all := s.everybody()
		s.KeepTogether(all...)
		s.chat(10, all...)
		s.finish(all...)
	})
}

func TestLargestMessage(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 3, Family: rig.Dual})
	all := s.everybody()
	all[0].Send(clique.MaxMessageSize)
	s.finish(all...)
}

func TestLossRemovesNobody(t *testing.T) {
	tier.Long(t)
	inBothFamilies(t, rig.Config{Hosts: 4, Loss: 30}, func(_ *testing.T, s *scene) {
		all := s.everybody()
		s.KeepTogether(all...)
		stop := s.chatter()
		s.awaitCount(all[0], all[1], 200) // longer than the failure time
		stop()
		s.finish(all...)
	})
}

func TestTotalOrderUnderLoss(t *testing.T) {
	s := newScene(t, rig.Config{Hosts: 4, Loss: 10})
	all := s.gather(cluster.Options{Total: true}, 0, 1, 2, 3)
	stop := s.chatter()
	s.awaitCount(all[0], all[1], 50)
	stop()
	s.finish(all...)
}

func TestKillAndRestart(t *testing.T) {
	s := newScene(t, rig.Config{Hosts: 4, Loss: 10})
	all := s.everybody()
	stop := s.chatter()
	s.awaitCount(all[1], all[0], 10)
	s.KeepTogether(all[1:]...)
	all[0].Kill()
	s.oneView(all[1:]...)
	all[0] = s.start(cluster.Options{}, 0)[0]
	s.oneView(all...)
	stop()
	s.finish(all...)
}

func TestSplitAndHeal(t *testing.T) {
	inBothFamilies(t, rig.Config{Hosts: 4}, func(t *testing.T, s *scene) {
		all := s.everybody()
		stop := s.chatter()
		s.awaitCount(all[0], all[3], 5)
		must(t, s.rig.Split(0, 1))
		for part := range slices.Chunk(all, 2) {
			s.oneView(part...)
			s.chat(2, part...)
		}
		must(t, s.rig.Heal())
		s.oneView(all...)
		stop()
		s.finish(all...)
	})
}

func TestOneWayCutRemovesOnlyItsVictim(t *testing.T) {
	tier.Long(t)
	t.Parallel()
	victim, others := []int{0}, []int{1, 2, 3}
	for name, cut := range map[string][2][]int{"deaf": {others, victim}, "mute": {victim, others}} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, rig.Config{Hosts: 4})
			all := s.everybody()
			stop := s.chatter()
			s.KeepTogether(all[1:]...)
			must(t, s.rig.Cut(cut[0], cut[1]))
			s.oneView(all[1:]...)
			s.oneView(all[0])
			must(t, s.rig.Heal())
			s.oneView(all...)
			stop()
			s.finish(all...)
		})
	}
}

func TestPausedMemberMergesBack(t *testing.T) {
	tier.Long(t)
	s := newScene(t, rig.Config{Hosts: 4, Family: rig.IPv6})
	all := s.everybody()
	stop := s.chatter()
	s.awaitCount(all[1], all[0], 5)
	s.KeepTogether(all[1:]...)
	must(t, all[0].Pause())
	s.oneView(all[1:]...)
	must(t, all[0].Resume())
	s.oneView(all...)
	stop()
	s.finish(all...)
}

func TestLeaverIsHeardAndNotWaitedFor(t *testing.T) {
	s := newScene(t, rig.Config{Hosts: 4, Loss: 10})
	// No timeout can remove a member within this test's patience.
	all := s.gather(cluster.Options{Args: []string{"--fail-after", "2m"}}, 0, 1, 2, 3)
	for n := range 50 {
		s.say(all[0], n)
	}
	all[0].Leave()
	s.await(all[0].Gone)
	s.oneView(all[1:]...)
	for _, m := range all[1:] {
		if got := s.count(m, all[0]); got != 50 {
			t.Errorf("%s saw the leave after %d of 50 messages", m.Name, got)
		}
	}

	must(t, s.rig.SetLoss(0)) // or else the BYE itself may be lost
	must(t, all[1].Terminate())
	s.await(all[1].Gone)
	s.finish(all[2:]...)
}

func TestChainIsOneRoom(t *testing.T) {
	tier.Long(t)
	inBothFamilies(t, rig.Config{Hosts: 5, Topology: rig.Chain, Loss: 5}, func(_ *testing.T, s *scene) {
		all := s.everybody()
		s.chat(3, all...)

		all[2].Kill() // the only way from one end to the other
		s.oneView(all[:2]...)
		s.oneView(all[3:]...)
		all[2] = s.start(cluster.Options{}, 2)[0]
		s.finish(all...)
	})
}

func TestOnePeerIsEnoughWithoutMulticast(t *testing.T) {
	inBothFamilies(t, rig.Config{Hosts: 4}, func(t *testing.T, s *scene) {
		must(t, s.rig.BlockMulticast(true))
		all := s.start(cluster.Options{}, 0)
		all = append(all, s.start(cluster.Options{Args: []string{"--peer", s.rig.Hosts[0].Addr().String()}}, 1, 2, 3)...)
		s.oneView(all...)
		s.chat(3, all...)

		all[0].Leave() // the others have learnt each other's addresses
		s.await(all[0].Gone)
		s.finish(all[1:]...)
	})
}

func TestSlowDelayedChannel(t *testing.T) {
	tier.Long(t)
	nstest.Require(t, "tc", "bridge")
	s := newScene(t, rig.Config{Hosts: 4, Rate: 2e6, Delay: 10 * time.Millisecond})
	all := s.everybody()
	unchanged := s.freeze(all...)
	all[0].Send(500_000) // two seconds of the channel, and many times its queue
	s.chat(3, all[1:]...)
	s.finish(all...)
	unchanged()
}
