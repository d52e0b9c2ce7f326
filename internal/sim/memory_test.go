package sim

import (
	"testing"
	"time"
)

// withRouter forms a room whose last member has a sixteenth of the others' budget, and room for messages of 1 MiB.
func withRouter(t *testing.T, w *World) (sender, other, router *Member) {
	small := w.Host(hostName(2))
	small.Budget, small.Memory = 512, 4<<20
	form(t, w, 3)
	return w.Members[0], w.Members[1], w.Members[2]
}

func TestASmallMemberKeepsUpWithLargeOnes(t *testing.T) {
	scenario(t, 2, Config{}, func(t *testing.T, w *World) {
		sender, other, router := withRouter(t, w)
		defer unchanged(t, sender, other, router)()
		router.Host.InLoss, other.Host.InLoss = 0.02, 0.05
		const each = 2000
		for range each {
			sender.Send(1000, Options{})
			other.Send(1000, Options{})
		}
		sender.Send(1<<20, Options{})
		if !w.Until(time.Minute, func() bool { return router.Delivered == 2*each+1 }) {
			t.Fatalf("the router has delivered %d", router.Delivered)
		}
	})
}

func TestAMemberStepsOutForAMessageThatItCannotHold(t *testing.T) {
	for _, bulk := range []bool{false, true} {
		scenario(t, 2, Config{}, func(t *testing.T, w *World) {
			sender, other, router := withRouter(t, w)
			views := len(other.Views)
			sender.Send(2<<20, Options{Bulk: bulk})
			if !w.Until(time.Second, func() bool { return len(router.View().Members) == 1 }) {
				t.Fatal("the router is still in the view")
			}
			must(t, w.Settle(2*w.StallAfter, sender, other, router))
			sender.Send(100, Options{})
			w.Run(time.Second)
			if router.Delivered != 1 || other.Delivered != 2 || len(other.Views) != views+2 {
				t.Errorf("delivered: the router %d, the other %d, with %d new views", router.Delivered, other.Delivered, len(other.Views)-views)
			}
		})
	}
}
