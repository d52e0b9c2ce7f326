package request

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
)

func TestAsk(t *testing.T) {
	inRoom(t, func(r *room) {
		r.SetLoss(0.2)
		a, b, c := r.join("a", echo(0)), r.join("b", echo(time.Minute)), r.join("c", failing("no\x1b[2J"))
		r.settle(3, a, b, c)
		for _, to := range []member{a, b} {
			if got, err := a.Ask(r.ctx, to.id, []byte("hi")); err != nil || string(got) != "hi" {
				r.Errorf("got %q, %v", got, err)
			}
		}
		_, err := a.Ask(r.ctx, c.id, nil)
		if r.wantError(err, ErrFailed); !strings.HasSuffix(fmt.Sprint(err), `"no\x1b[2J"`) {
			r.Errorf("the handler's error came as %q", err)
		}
		for _, nobody := range []clique.MemberID{"", "nobody"} {
			_, err = a.Ask(r.ctx, nobody, nil)
			r.wantError(err, ErrDeparted)
		}
		_, err = a.Ask(r.ctx, b.id, make([]byte, clique.MaxMessageSize))
		r.wantError(err, clique.ErrTooLarge)
		_, err = a.AskAll(r.ctx, nil, 7)
		r.wantError(err, clique.ErrConfig)
	})
}

func TestReplyThatIsTooLargeIsAnError(t *testing.T) {
	inRoom(t, func(r *room) {
		a := r.join("a", func(context.Context, clique.Member, []byte) ([]byte, error) {
			return make([]byte, clique.MaxMessageSize), nil
		})
		_, err := a.Ask(r.ctx, a.id, nil)
		r.wantError(err, ErrFailed)
	})
}

func TestReplyIsHeldToWhatThisMachineCanSend(t *testing.T) {
	const largest = 1000
	for size, want := range map[int]error{largest - headerSize: nil, largest - headerSize + 1: ErrFailed} {
		if got := reply(clique.Member{}, outcome(make([]byte, size), nil, largest)); !errors.Is(got.Err, want) {
			t.Errorf("%d bytes: got %v, want %v", size, got.Err, want)
		}
	}
}

func TestFirstMajorityAndAll(t *testing.T) {
	inRoom(t, func(r *room) {
		for i, name := range []string{"b", "c", "d", "e"} {
			r.join(name, echo(time.Duration(i+1)*time.Second))
		}
		r.join("f", failing("no"))
		time.Sleep(5 * time.Second)
		a := r.join("a", nil) // and asks at once
		failures := map[string]error{"a": ErrNoHandler, "f": ErrFailed}
		for _, tt := range []struct {
			until     Until
			successes []string
			err       error
		}{{First, []string{"b"}, nil}, {Majority, []string{"b", "c", "d"}, nil}, {All, []string{"b", "c", "d", "e"}, ErrFailed}} {
			replies, err := a.AskAll(r.ctx, nil, tt.until)
			r.wantError(err, tt.err)
			r.wantReplies(replies, tt.successes, failures)
		}

		replies, err := a.AskAll(r.within(2500*time.Millisecond), nil, Majority)
		r.wantError(err, context.DeadlineExceeded)
		failures["d"], failures["e"] = context.DeadlineExceeded, context.DeadlineExceeded
		r.wantReplies(replies, []string{"b", "c"}, failures)
	})
}

func TestCallSaysWhoDeparted(t *testing.T) {
	inRoom(t, func(r *room) {
		a, b, c := r.join("a", echo(0)), r.join("b", echo(time.Minute)), r.join("c", echo(time.Minute))
		r.settle(3, a, b, c)
		time.AfterFunc(time.Second, func() { r.Split("c"); r.join("late", echo(0)) })
		time.AfterFunc(20*time.Second, r.Heal) // c's return is too late
		replies, err := a.AskAll(r.ctx, nil, All)
		r.wantReplies(replies, []string{"a", "b"}, map[string]error{"c": ErrDeparted})
		if r.wantError(err, ErrDeparted); !strings.HasPrefix(fmt.Sprint(err), "c: ") {
			r.Errorf("the error names nobody: %v", err)
		}

		time.AfterFunc(time.Second, func() { b.group.Close() })
		_, err = a.Ask(r.within(10*time.Second), b.id, nil)
		r.wantError(err, ErrDeparted)
	})
}

// A plain member is also what a member of an earlier release looks like.
func TestMembersThatTakeNoPart(t *testing.T) {
	inRoom(t, func(r *room) {
		a, client := r.join("a", echo(0)), r.join("client", nil)
		plain := r.plain("plain")
		r.settle(3, a, client)
		_, err := a.Ask(r.within(time.Second), client.id, nil)
		r.wantError(err, ErrNoHandler)
		replies, err := a.AskAll(r.within(2*patience+time.Second), nil, All)
		r.must(err)
		r.wantReplies(replies, []string{"a"}, map[string]error{"client": ErrNoHandler, "plain": ErrNoHandler})
		_, err = a.Ask(r.within(time.Millisecond), plain.Self().ID, nil)
		r.wantError(err, ErrNoHandler)

		r.must(a.group.Leave(r.ctx))
		r.settle(2, client)
		_, err = client.AskAll(r.ctx, nil, First)
		r.wantError(err, ErrNoHandler)

		_, err = Open(plain, Config{Handler: echo(0)})
		r.must(err)
		time.Sleep(time.Second)
		_, err = client.Ask(r.ctx, plain.Self().ID, nil)
		r.must(err)
	})
}

func TestLateReaderBlamesNobody(t *testing.T) {
	inRoom(t, func(r *room) {
		a := r.open("a", Config{OnEvent: func(ev clique.Event) {
			if v, ok := ev.(*clique.View); ok && len(v.Members) == 2 {
				time.Sleep(3 * patience)
			}
		}})
		r.settle(1, a)
		b := r.join("b", echo(0))
		r.settle(2, a) // whose reader is now late
		_, err := a.Ask(r.ctx, b.id, nil)
		r.must(err)
	})
}

func TestWhenAHandlerIsCancelled(t *testing.T) {
	for name, tt := range map[string]struct {
		ask  func(r *room, a, b member)
		want error
	}{
		"the caller gives up": {func(r *room, a, b member) { _, _ = a.Ask(r.within(time.Second), b.id, nil) }, context.Canceled},
		"the caller has enough, and leaves": {func(r *room, a, _ member) {
			_, err := a.AskAll(r.ctx, nil, First)
			r.must(errors.Join(err, a.group.Leave(r.ctx)))
		}, nil},
		"the caller crashes": {func(r *room, a, b member) {
			time.AfterFunc(time.Second, func() { a.group.Close() })
			_, err := a.Ask(r.ctx, b.id, nil)
			r.wantError(err, clique.ErrClosed)
		}, context.Canceled},
		"its member stops": {func(r *room, a, b member) {
			time.AfterFunc(time.Second, func() { b.group.Close() })
			_, _ = a.Ask(r.ctx, b.id, nil)
		}, context.Canceled},
	} {
		t.Run(name, func(t *testing.T) {
			inRoom(t, func(r *room) {
				ended := make(chan error, 1)
				a, b := r.join("a", echo(0)), r.join("b", func(ctx context.Context, from clique.Member, _ []byte) ([]byte, error) {
					_, err := echo(time.Minute)(ctx, from, nil)
					ended <- err
					return nil, err
				})
				r.settle(2, a, b)
				tt.ask(r, a, b)
				r.wantError(<-ended, tt.want)
			})
		})
	}
}

func TestOtherEventsPassThrough(t *testing.T) {
	inRoom(t, func(r *room) {
		events := make(chan clique.Event, 10)
		a := r.open("a", Config{Handler: echo(0), OnEvent: func(ev clique.Event) { events <- ev }})
		_, err := a.Ask(r.ctx, a.id, nil)
		r.must(errors.Join(err, a.group.Send(r.ctx, []byte("mine"))))
		_, isView := (<-events).(*clique.View)
		if m, ok := (<-events).(*clique.Message); !isView || !ok || string(m.Data) != "mine" {
			r.Errorf("a view came first: %t; then %+v", isView, m)
		}
		_, err = Open(a.group, Config{})
		r.wantError(err, clique.ErrConfig)
	})
}

// Both windows are full of requests and replies, and each handler asks its caller in turn.
func TestMutualFloodDoesNotDeadlock(t *testing.T) {
	inRoom(t, func(r *room) {
		var pair [2]member
		for i := range pair {
			pair[i] = r.join(fmt.Sprint(i), func(ctx context.Context, from clique.Member, data []byte) ([]byte, error) {
				if len(data) == 0 {
					return nil, nil
				}
				_, err := pair[i].Ask(ctx, from.ID, nil)
				return data, err
			})
		}
		r.settle(2, pair[:]...)
		var calls sync.WaitGroup
		for n := range 200 {
			calls.Go(func() {
				data := bytes.Repeat([]byte{byte(n)}, 100_000)
				if got, err := pair[n%2].Ask(r.within(time.Minute), pair[1-n%2].id, data); err != nil || !bytes.Equal(got, data) {
					r.Errorf("call %d: %d bytes, %v", n, len(got), err)
				}
			})
		}
		calls.Wait()
	})
}

func TestOverloadIsRefused(t *testing.T) {
	inRoom(t, func(r *room) {
		a, b, server := r.join("a", nil), r.join("b", nil), r.join("server", echo(time.Minute))
		r.settle(3, a, b, server)
		var calls sync.WaitGroup
		for range maxRequests {
			calls.Go(func() {
				if _, err := a.Ask(r.ctx, server.id, nil); err != nil {
					r.Error(err)
				}
			})
		}
		time.Sleep(10 * time.Second)
		for _, caller := range []member{a, b} { // refused by itself, and by the server
			_, err := caller.Ask(r.ctx, server.id, nil)
			r.wantError(err, ErrBusy)
		}
		calls.Wait()
		_, err := b.Ask(r.ctx, server.id, nil)
		r.must(err)
	})
}

// Under splits and loss every call ends by itself, no handler runs twice, and no table keeps an entry.
func TestCallsEndThroughSplits(t *testing.T) {
	for seed := range uint64(5) {
		inRoom(t, func(r *room) {
			random := rand.New(rand.NewPCG(seed, 0))
			r.SetLoss(0.1)
			var ran sync.Map
			var members []member
			for i := range 4 {
				members = append(members, r.join(fmt.Sprint(i), func(ctx context.Context, from clique.Member, data []byte) ([]byte, error) {
					if _, again := ran.LoadOrStore(fmt.Sprintf("%d/%s", i, data), true); again {
						r.Errorf("seed %d: %s ran twice", seed, data)
					}
					return echo(time.Duration(i)*time.Second)(ctx, from, data)
				}))
			}
			var calls sync.WaitGroup
			var succeeded, departed atomic.Int64
			for n := range 200 {
				time.Sleep(time.Duration(random.IntN(600)) * time.Millisecond)
				switch random.IntN(25) {
				case 0:
					r.Split(fmt.Sprint(random.IntN(4)), fmt.Sprint(random.IntN(4)))
				case 1:
					r.Heal()
				}
				from, to, until := members[random.IntN(4)], members[random.IntN(4)], Until(random.IntN(3))
				calls.Go(func() {
					var err error
					data, got := fmt.Append(nil, n), []Reply{{}}
					if n%2 == 0 {
						got[0].Data, err = from.Ask(r.ctx, to.id, data)
					} else {
						got, err = from.AskAll(r.ctx, data, until)
					}
					switch {
					case err == nil && bytes.Equal(got[0].Data, data):
						succeeded.Add(1)
					case errors.Is(err, ErrDeparted):
						departed.Add(1)
					default:
						r.Errorf("seed %d: call %d gave %v, %v", seed, n, got, err)
					}
				})
			}
			calls.Wait()
			time.Sleep(time.Minute)
			if succeeded.Load() == 0 || departed.Load() == 0 {
				r.Errorf("seed %d: %d succeeded, %d did not", seed, succeeded.Load(), departed.Load())
			}
			for _, m := range members {
				m.mu.Lock()
				left := len(m.calls) + m.load.handlers + m.load.bytes
				for _, jobs := range m.jobs {
					left += len(jobs)
				}
				if m.mu.Unlock(); left != 0 {
					r.Errorf("seed %d: %d entries are left", seed, left)
				}
			}
		})
	}
}
