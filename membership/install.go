package membership

import (
	"context"
	"log/slog"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

func (m *Membership) install(now time.Duration, in wire.Install, part wire.Part) {
	view := in.For(m.cfg.Self.Incarnation)
	var quit, left wire.Set
	if old := m.view; old != nil {
		for i, member := range old.Members {
			if !part.Keep.Has(i) {
				view.Departed = append(view.Departed, wire.Departure{Member: member, Left: m.detector.left.Has(i)})
			} else if m.detector.quit.Has(i) { // it reported, and then said BYE
				quit.Add(view.Index(member.Incarnation))
				if m.detector.left.Has(i) {
					left.Add(view.Index(member.Incarnation))
				}
			}
		}
		m.stats.ViewChanges++
		m.stats.Frozen += now - m.promises.frozenAt
		m.flapping.observe(now, &view, m.poorLink(), m.cfg.FailAfter)
		m.restAfterFutileViews(now, &view)
		m.logView(&view)
	}
	if len(in.Parts) > 2 {
		m.cfg.Marks.Hit(mark.MergeOfSeveral)
	}
	n := len(view.Members)
	m.viewState = viewState{
		view: &view, everyone: wire.Everyone(n), detector: m.newDetector(now, &view), neededSince: timer.Never,
		installed: installed{Install: in, at: now, until: now + 2*m.cfg.FailAfter, repeatAt: timer.Never, quietUntil: now},
	}
	m.stats.Members, m.contention.yieldUntil = n, 0
	m.cfg.Transport.Install(now, m.view, part.Cut)
	m.learnQuit(now, quit, left)
	m.discovery.install(m.view)
	if view.Together.Len() < n {
		m.wantedUntil = 0 // those who are still outside will be heard again
	} else if now < m.wantedUntil {
		m.startCall(now)
	}
	m.wake(now)
}

func (m *Membership) logView(v *wire.View) {
	if !m.cfg.Logger.Enabled(context.Background(), slog.LevelInfo) {
		return
	}
	var joined, left, failed []string
	for i := range wire.Everyone(len(v.Members)).Minus(v.Together).All() {
		joined = append(joined, v.Members[i].Name)
	}
	for _, d := range v.Departed {
		if d.Left {
			left = append(left, d.Name)
		} else {
			failed = append(failed, d.Name)
		}
	}
	m.cfg.Logger.Info("new view", "members", len(v.Members), "joined", joined, "left", left, "failed", failed)
}
