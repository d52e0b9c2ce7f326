package trial

import (
	"slices"

	"github.com/clique-mesh/clique/integration/bench/internal/contestant"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// A Transfer has one member of an idle group send one message. It gives Transferred and ViewChanges.
type Transfer struct {
	Net  rig.Config
	Size int
}

func (t Transfer) Contestant() contestant.Kind { return contestant.Clique }
func (t Transfer) Light() bool                 { return true }
func (t Transfer) network() rig.Config         { return t.Net }

func (t Transfer) run(g *group) Figures {
	if _, ok := g.form(t.Size); !ok {
		return nil
	}
	g.sleep(calm)
	g.profiled(func() {
		g.members[0].tell("pace 1 %d 0", chatGap)
		g.requireDelivered(g.drain(g.members[:1], patience))
	})
	return Figures{Transferred: slices.Max(g.latencies()) / 1000, ViewChanges: g.viewChanges()}
}
