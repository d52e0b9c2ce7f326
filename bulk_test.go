package clique_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
)

var bulk = clique.Options{Bulk: true}

// sizes returns the lengths of the messages that m has read.
func (m *member) sizes() (sizes []int) {
	for _, msg := range m.got() {
		sizes = append(sizes, len(msg.Data))
	}
	return sizes
}

func TestBulkIsPassedAndPassesNothing(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		r.SetRate(6_000_000)
		a.send(200_000, clique.Options{})
		a.send(1<<20, bulk)
		a.send(100, clique.Options{}) // the bulk queue is full, and this does not wait for it
		a.send(50, clique.Options{Bulk: true, Total: true})
		a.send(60, bulk)
		r.settle(a, b, c)
		for _, m := range []*member{a, b, c} {
			if got, want := m.sizes(), []int{200_000, 100, 50, 1 << 20, 60}; !slices.Equal(got, want) {
				t.Errorf("%s got %v, want %v", m.name, got, want)
			}
		}
	})
}

func TestBulkHasReceiptsOfItsOwn(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		r.SetRate(1_000_000)
		photo := a.send(1<<20, bulk)
		holders, err := a.send(100, clique.Options{}).Holders(r.within(time.Second))
		must(t, err)
		wantNames(t, "holders of the line", holders, "a", "b", "c")
		_, err = photo.Wait(r.within(time.Second))
		wantError(t, "an early wait for the photo", err, context.DeadlineExceeded)

		r.Split("c")
		missing, err := a.Flush(r.ctx)
		must(t, err)
		wantNames(t, "missing", missing, "c")
		holders, err = photo.Holders(r.ctx)
		must(t, err)
		wantNames(t, "holders of the photo", holders, "a", "b")
		r.settle(a, b)
		wantCount(t, b, 2)
		wantCount(t, c, 1)
	})
}

func TestLeaveSendsTheBulkFirst(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		a, b, c := r.trio()
		r.SetRate(6_000_000)
		r.SetLoss(0.1)
		a.send(1<<20, bulk)
		must(t, a.Leave(r.ctx))
		r.settle(b, c)
		wantCount(t, b, 1)
	})
}
