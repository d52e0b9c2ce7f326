package clique_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
)

func TestBadConfigNamesItsCause(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		for _, tt := range []struct {
			room  string
			cfg   clique.Config
			cause string
		}{
			{"", clique.Config{}, "room"},
			{strings.Repeat("r", 1000), clique.Config{}, "room"},
			{"a\nb", clique.Config{}, "room"},
			{"\xff", clique.Config{}, "room"},
			{"r", clique.Config{Name: strings.Repeat("n", 129)}, "name"},
			{"r", clique.Config{Name: "\x1b[2J"}, "name"},
			{"r", clique.Config{Name: "\xff"}, "name"},
			{"r", clique.Config{Key: []byte("short")}, "key"},
			{"r", clique.Config{Key: make([]byte, 32), Password: "p"}, "password"},
			{"r", clique.Config{FailAfter: -time.Second}, "fail"},
			{"r", clique.Config{FailAfter: 5}, "fail"}, // nanoseconds, by mistake
			{"r", clique.Config{StallAfter: -time.Second}, "reader"},
		} {
			tt.cfg.Network = r.Host("a")
			g, err := clique.Join(r.ctx, tt.room, tt.cfg)
			if err == nil {
				g.Close()
			}
			if !errors.Is(err, clique.ErrConfig) || !strings.Contains(strings.ToLower(err.Error()), tt.cause) {
				t.Errorf("room %.20q with %+v: got %v, want ErrConfig about the %s", tt.room, tt.cfg, err, tt.cause)
			}
		}
	})
}

func TestNamesThatPeopleUse(t *testing.T) {
	inRoom(t, func(_ *testing.T, r *room) {
		var all []*member
		for _, name := range []string{strings.Repeat("n", 128), "Zoë O'Brien", "山田\u3000太郎", "👩\u200d💻", "می\u200cنا"} {
			all = append(all, r.join(named(name)))
		}
		r.settle(all...)
	})
}

func TestPasswords(t *testing.T) {
	inRoom(t, func(t *testing.T, r *room) {
		var wrongLog, openLog logbook
		a := r.join(clique.Config{Name: "a", Password: "caf\u00e9"})
		b := r.join(clique.Config{Name: "b", Password: "cafe\u0301"})
		wrong := r.join(clique.Config{Name: "wrong", Password: "cafe", Logger: wrongLog.logger()})
		open := r.join(clique.Config{Name: "open", Logger: openLog.logger()})
		time.Sleep(time.Minute)
		a.sendMany(10, 5000)
		r.settle(a, b)
		for m, log := range map[*member]*logbook{wrong: &wrongLog, open: &openLog} {
			r.settle(m)
			wantCount(t, m, 0)
			if text := log.String(); strings.Count(text, "\n") != 1 || !strings.Contains(text, "password") {
				t.Errorf("%s should be told once about the password, and was told:\n%s", m.name, text)
			}
		}
	})
}

func TestKeys(t *testing.T) {
	inRoom(t, func(_ *testing.T, r *room) {
		key := bytes.Repeat([]byte{1}, 32)
		a, b := r.join(clique.Config{Name: "a", Key: key}), r.join(clique.Config{Name: "b", Key: key})
		key[31]++ // Join must have copied it
		c := r.join(clique.Config{Name: "c", Key: key})
		time.Sleep(10 * time.Second)
		a.sendMany(10, 5000)
		r.settle(a, b)
		r.settle(c)
	})
}
