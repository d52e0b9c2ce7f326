package clique_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
)

func TestReceiptMeansThatAllHaveIt(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		r.SetLoss(0.3)
		for sent := 1; sent <= 20; sent++ {
			missing, err := a.send(3000, clique.Options{}).Wait(r.ctx)
			must(t, err)
			synctest.Wait()
			wantNames(t, "missing", missing)
			wantCount(t, b, sent)
			wantCount(t, c, sent)
		}
	})
}

func TestReceiptNamesWhoDeparted(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		before := a.send(40, clique.Options{})
		time.Sleep(3 * time.Second) // while nobody waits, acknowledgements ride with keep-alives
		r.Split("c")
		toAll := a.send(40, clique.Options{})
		toB := a.send(40, clique.Options{To: b.Self().ID})
		toC := a.send(40, clique.Options{To: c.Self().ID})

		_, err := toAll.Wait(r.within(time.Second))
		wantError(t, "Wait while c is silent", err, context.DeadlineExceeded)
		for range 2 { // a receipt keeps its answer
			for _, tt := range []struct {
				what    string
				receipt clique.Receipt
				want    []string
			}{{"to all", toAll, []string{"c"}}, {"to b", toB, nil}, {"to c", toC, []string{"c"}}, {"before the split", before, nil}} {
				missing, err := tt.receipt.Wait(r.ctx)
				must(t, err)
				wantNames(t, tt.what, missing, tt.want...)
			}
			r.Heal()
			r.settle(a, b, c)
		}
	})
}

func TestFlushCoversWhatWasSentSinceTheLastOne(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, _ := r.trio()
		flush := func(what string, want ...string) {
			t.Helper()
			missing, err := a.Flush(r.ctx)
			must(t, err)
			wantNames(t, what, missing, want...)
		}
		flush("nothing sent")

		r.Split("c")
		a.sendMany(10, 100)
		_, err := a.Flush(r.within(time.Second))
		wantError(t, "Flush while c is silent", err, context.DeadlineExceeded)
		r.settle(a, b)
		a.sendMany(10, 100)
		flush("across the split", "c")
		synctest.Wait()
		wantCount(t, b, 20)

		a.sendMany(1, 100)
		flush("after the split")
	})
}

func wantHolders(t *testing.T, r *room, what string, receipt clique.Receipt, want ...string) {
	t.Helper()
	holders, err := receipt.Holders(r.ctx)
	must(t, err)
	wantNames(t, what, holders, want...)
}

// The sender still believes in a view of three, and its receipt misses nobody.
func TestMemberThatIsAloneIsTheOnlyHolder(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, _, _ := r.trio()
		a.pause()
		r.Split("a")
		time.Sleep(10 * time.Second)
		wantNames(t, "the last view read", a.view().Members, "a", "b", "c")
		receipt := a.send(40, clique.Options{})
		missing, err := receipt.Wait(r.ctx)
		must(t, err)
		wantNames(t, "missing", missing)
		wantHolders(t, r, "holders", receipt, "a")
	})
}

func TestHoldersAreThoseWhoAcknowledged(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		before := a.send(40, clique.Options{})
		wantHolders(t, r, "before the split", before, "a", "b", "c")
		r.Split("c")
		toAll := a.send(40, clique.Options{})
		toB := a.send(40, clique.Options{To: b.Self().ID})
		toC := a.send(40, clique.Options{To: c.Self().ID})
		toSelf := a.send(40, clique.Options{To: a.Self().ID})
		_, err := toAll.Holders(r.within(time.Second))
		wantError(t, "Holders while c is silent", err, context.DeadlineExceeded)

		ask := func() {
			t.Helper()
			wantHolders(t, r, "before the split", before, "a", "b", "c")
			wantHolders(t, r, "to all", toAll, "a", "b")
			wantHolders(t, r, "to b", toB, "a", "b")
			wantHolders(t, r, "to c", toC, "a")
			wantHolders(t, r, "to itself", toSelf, "a")
		}
		ask()
		r.Heal()
		d := r.join(named("d"))
		r.settle(a, b, c, d)
		ask() // neither a newcomer nor one who returns holds what was sent without it
		must(t, b.Leave(r.ctx))
		r.settle(a, c, d)
		ask()
		wantHolders(t, r, "afterwards", a.send(40, clique.Options{}), "a", "c", "d")

		if _, err := (clique.Receipt{}).Holders(r.ctx); err == nil {
			t.Error("the zero receipt has holders")
		}
	})
}
