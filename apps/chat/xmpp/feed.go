package xmpp

import (
	"fmt"
	"slices"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// A feed is what a hub has for one of its users, and how far the loop has read it.
type feed struct {
	user    *hub.User
	next    uint64
	kept    uint64          // what comes from here on does not count as arrived; see [feed.confirm]
	changed <-chan struct{} // nil before the first read
	wake    chan<- struct{}
	stopped chan struct{}
}

func (g *gateway) newFeed(user *hub.User) *feed {
	return &feed{user: user, wake: g.changed, stopped: make(chan struct{})}
}

// read returns what is new, if anything is, and has the loop woken when there is more.
func (f *feed) read() (up hub.Update, ok bool) {
	if f.changed != nil {
		select {
		case <-f.changed:
		default:
			return up, false
		}
	}
	up = f.user.Peek(f.kept)
	fresh := int(min(up.Next-f.next, uint64(len(up.Entries))))
	up.Entries = up.Entries[len(up.Entries)-fresh:]
	if f.kept == f.next && !slices.ContainsFunc(up.Entries, isMail) {
		f.kept = up.Next
	}
	f.next, f.changed = up.Next, up.Changed
	go f.watch(up.Changed)
	return up, true
}

// confirm lets the hub sign for the private lines that have been read. Until
// then they count as undelivered, and come again when the user next enters.
func (f *feed) confirm() {
	if f.kept != f.next {
		f.kept = f.next
		f.user.Peek(f.kept)
	}
}

func (f *feed) watch(changed <-chan struct{}) {
	select {
	case <-changed:
	case <-f.stopped:
		return
	}
	select {
	case f.wake <- struct{}{}:
	default: // the loop has been woken, and looks at every feed
	}
}

func (f *feed) stop() {
	if f != nil {
		close(f.stopped)
	}
}

// load takes what was said before anybody was let in.
func (r *room) load() {
	r.refresh()
	r.history.backdate()
}

// refresh passes on what has happened in the room.
func (r *room) refresh() {
	r.relay(nil)
	for _, o := range r.occupants {
		r.deliver(o)
	}
}

// relay passes on what is for everybody. The lines of own, if that is set, become one post.
func (r *room) relay(own *draft) {
	if r.host == nil {
		return
	}
	up, ok := r.host.read()
	if !ok || len(up.Rooms) == 0 {
		return
	}
	state := up.Rooms[0]
	r.roster.expect(state.Others)
	if up.Skipped > 0 {
		r.notify(fmt.Sprintf("The XMPP server was too slow, and you missed up to %s.", text.Count(int(up.Skipped), "line")))
	}
	for _, e := range up.Entries {
		if e.Kind == hub.Problem {
			r.g.log.Warn(e.Text, "room", r.name)
		}
		if !e.Spoken() || e.Kind == hub.Private {
			continue
		}
		p := newPost(e, &r.history)
		if own != nil && slices.Contains(own.refs, e.Ref) {
			if e.Ref != own.refs[0] {
				continue
			}
			own.stamp(p)
		}
		r.announce(r.roster.update(e.Who.Tag, e.Who.Nick)) // people arrive before they speak
		if e.Kind != hub.Topic {
			r.publish(p)
		} else if !e.Missed || e.Text == state.Topic {
			r.setSubject(*p)
		}
	}
	for _, c := range r.roster.settle() {
		r.announce(c)
	}
	if r.subject.body != state.Topic { // of two topics set at once, the one that came first has won
		r.setSubject(post{body: state.Topic})
	}
}

func (r *room) publish(p *post) {
	r.history.add(p, time.Now())
	r.broadcast(func(s *session) *reply { return s.groupchat(p, p.delayed) })
}

func (r *room) setSubject(p post) {
	r.subject = p
	r.broadcast(func(s *session) *reply { return s.subject(p.delayed) })
}

// notify says something in the room's own name.
func (r *room) notify(notice string) {
	r.broadcast(func(s *session) *reply { return s.notice(notice) })
}
