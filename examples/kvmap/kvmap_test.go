package main

import (
	"fmt"
	"maps"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Error(err)
	}
}

func open(t *testing.T, network *cliquetest.Network, host string) *Map {
	t.Helper()
	m, err := Open(t.Context(), "kv", clique.Config{Name: host, Network: network.Host(host)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { m.Close(); must(t, m.Wait()) })
	return m
}

// converge waits until the replicas are in one view, and all hold want.
func converge(t *testing.T, want map[string]string, replicas ...*Map) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for _, m := range replicas {
		for m.Stats().Members != len(replicas) || !maps.Equal(m.All(), want) {
			if time.Sleep(100 * time.Millisecond); time.Now().After(deadline) {
				t.Fatalf("%s is one of %d and has\n%v, want\n%v", m.Self().Name, m.Stats().Members, m.All(), want)
			}
		}
	}
}

func TestConverges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, network := t.Context(), cliquetest.NewNetwork()
		network.SetLoss(0.2)
		network.SetDelay(time.Millisecond, 5*time.Millisecond)
		a, b, c := open(t, network, "a"), open(t, network, "b"), open(t, network, "c")
		converge(t, nil, a, b, c)

		t.Log("three writers race for the same keys, through loss")
		var writers sync.WaitGroup
		for _, m := range []*Map{a, b, c} {
			writers.Go(func() {
				for i := range 20 {
					must(t, m.Set(ctx, fmt.Sprint("key", i), m.Self().Name))
				}
			})
		}
		writers.Wait()
		must(t, a.Sync(ctx))
		want := a.All()
		if len(want) != 20 {
			t.Fatalf("got %v", want)
		}
		converge(t, want, a, b, c)

		t.Log("one crashes")
		a.Close()
		must(t, b.Set(ctx, "crash", "survived"))
		want["crash"] = "survived"
		converge(t, want, b, c)

		t.Log("one joins late, while another writes")
		writers.Go(func() {
			for i := range 50 {
				must(t, c.Set(ctx, "count", fmt.Sprint(i+1)))
				time.Sleep(20 * time.Millisecond)
			}
		})
		d := open(t, network, "d")
		writers.Wait()
		want["count"] = "50"
		converge(t, want, b, c, d)

		t.Log("both sides of a split write, and merge")
		network.Split("d")
		converge(t, want, d)
		converge(t, want, b, c)
		must(t, b.Set(ctx, "left", "b"))
		must(t, d.Set(ctx, "right", "d"))
		must(t, d.Delete(ctx, "key0"))
		must(t, b.Set(ctx, "key1", "twice"))
		must(t, c.Set(ctx, "key1", "changed twice"))
		must(t, d.Set(ctx, "key1", "once"))
		must(t, b.Delete(ctx, "key2"))
		must(t, d.Set(ctx, "key2", ""))
		network.Heal()
		delete(want, "key0")
		maps.Copy(want, map[string]string{"left": "b", "right": "d", "key1": "changed twice", "key2": ""})
		converge(t, want, b, c, d)
	})
}

func TestCommands(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := open(t, cliquetest.NewNetwork(), "a")
		// A change as version 1 sends it, and one of a format to come.
		must(t, m.Send(t.Context(), []byte(`{"format":1,"key":"old","value":"kept"}`)))
		must(t, m.Send(t.Context(), []byte(`{"format":2,"key":"new"}`)))
		var out strings.Builder
		must(t, serve(t.Context(), m, strings.NewReader("set a one two\r\nset b 2\nget a\ndel b\nget b\n\nlist\n"), &out))
		if want := "\"one two\"\nnot set\n\"a\" = \"one two\"\n\"old\" = \"kept\"\n"; out.String() != want {
			t.Errorf("got\n%swant\n%s", &out, want)
		}
	})
}
