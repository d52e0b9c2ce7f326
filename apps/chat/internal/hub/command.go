package hub

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/room"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// ErrQuit means that the user has asked to end the chat, or that it has ended.
var ErrQuit = errors.New("the chat has ended")

// Commands lists the commands, for /help and for completion.
var Commands = [...]struct{ Name, Args, Does string }{
	{"/nick", "NAME", "change your nickname"},
	{"/me", "TEXT", "say what you are doing"},
	{"/topic", "[TEXT]", "show or set the topic; - clears it"},
	{"/who", "", "list who is here, with fingerprints"},
	{"/join", "ROOM", "enter another room, or switch to it"},
	{"/part", "[ROOM]", "leave a room"},
	{"/link", "", "show the link and QR code for phones"},
	{"/help", "", "show this list"},
	{"/quit", "", "leave the chat"},
}

// Input takes a line typed in a room, and returns the room that the face should
// show next. Any error but ErrQuit is for the face to show; the line had no effect.
func (u *User) Input(ctx context.Context, in, line string) (next string, err error) {
	name, arg := splitCommand(line)
	switch {
	case name == "/quit":
		return in, ErrQuit
	case name == "/join" && arg == "":
		return in, errors.New("name a room: /join ROOM")
	case name == "/join":
		if next, err = u.Join(ctx, arg); err != nil {
			return in, err
		}
		return next, nil
	}

	u.hub.mu.Lock()
	defer u.hub.mu.Unlock()
	s := u.seat(in)
	if s == nil {
		return in, fmt.Errorf("you are not in %s", text.Clean(in))
	}
	switch name {
	case "":
		err = s.say(ctx, record.Say, arg)
	case "/me":
		err = s.me(ctx, arg)
	case "/topic":
		err = s.topic(ctx, arg)
	case "/nick":
		err = s.rename(arg)
	case "/who":
		s.who()
	case "/link":
		err = s.link()
	case "/help":
		s.help()
	case "/part":
		return s.part(arg)
	default:
		err = fmt.Errorf("there is no command %.30s; see /help, or start with // to send a slash", text.Clean(name))
	}
	return in, err
}

// splitCommand returns no name for a line that is to be said.
func splitCommand(line string) (name, arg string) {
	switch {
	case !strings.HasPrefix(line, "/"):
		return "", line
	case strings.HasPrefix(line, "//"):
		return "", line[1:]
	}
	end := strings.IndexFunc(line+" ", unicode.IsSpace)
	return strings.ToLower(line[:end]), strings.TrimSpace(line[end:])
}

// Literal is the input that says line, whatever it starts with.
func Literal(line string) string {
	if strings.HasPrefix(line, "/") {
		return "/" + line
	}
	return line
}

func (s *seat) me(ctx context.Context, what string) error {
	if what == "" {
		return errors.New("say what you are doing: /me waves")
	}
	return s.say(ctx, record.Action, what)
}

func (s *seat) topic(ctx context.Context, topic string) error {
	switch l := s.in.room.Topic(); {
	case topic == "-":
		return s.say(ctx, record.Topic, "")
	case topic != "":
		return s.say(ctx, record.Topic, topic)
	case l == nil || l.Text == "":
		s.tell(Notice, "There is no topic. /topic TEXT sets one.")
	default:
		e := s.hub.newEntry(s.in.name, Topic, l.Text)
		e.Who = s.in.names.of(l.Key, l.Nick)
		s.push(item{e, true})
	}
	return nil
}

func (s *seat) rename(nick string) error {
	if err := text.CheckNick(nick); err != nil {
		return err
	}
	was := s.nick
	s.nick = nick
	for _, o := range s.seats {
		o.tell(Notice, fmt.Sprintf("You are now %s.", o.name()))
		if nick != was {
			o.in.announce(o, o.in.describeRename(room.Renamed{Person: room.Person{Key: o.author.Key(), Nick: nick}, Was: was}))
			o.in.introduce()
		}
	}
	if store := s.hub.cfg.Store; store != nil && s.User == s.hub.host {
		if err := store.SetNick(nick); err != nil {
			s.tell(Problem, fmt.Sprintf("The nickname will not be remembered: %v.", err))
		}
	}
	return nil
}

func (s *seat) who() {
	c := s.in
	s.tell(Notice, fmt.Sprintf("In %s:", c.name))
	s.tell(Notice, fmt.Sprintf("  %s  %s (you)", s.author.Key().Fingerprint(), s.name()))
	for _, p := range s.others() {
		s.tell(Notice, fmt.Sprintf("  %s  %s", p.Key.Fingerprint(), c.names.of(p.Key, p.Nick)))
	}
	for _, p := range c.room.Peers() {
		if !p.Chats {
			s.tell(Notice, fmt.Sprintf("  %-26s  %s", "another program", Name{text.Nick(p.Name), Unsigned}))
		}
	}
}

func (s *seat) link() error {
	if s.User != s.hub.host {
		return errors.New("the Invite button shows the link")
	}
	if len(s.hub.links) == 0 {
		return errors.New("there is no page; start the chat with --web 0.0.0.0:8080 to serve phones")
	}
	for _, link := range s.hub.links[1:] {
		s.tell(Notice, "On another network: "+link)
	}
	s.tell(Link, s.hub.links[0])
	return nil
}

func (s *seat) help() {
	for _, c := range Commands {
		if c.Name != "/link" || s.User == s.hub.host {
			s.tell(Notice, fmt.Sprintf("%-13s  %s", c.Name+" "+c.Args, c.Does))
		}
	}
}

func (s *seat) part(name string) (next string, err error) {
	leaving := s
	if name != "" {
		leaving = s.seat(roomName(name))
	}
	switch {
	case leaving == nil:
		return s.in.name, fmt.Errorf("you are not in %s", text.Clean(name))
	case len(s.seats) == 1:
		return s.in.name, errors.New("this is your only room; /quit leaves the chat")
	}
	leaving.leave()
	if leaving == s {
		s = s.seats[len(s.seats)-1]
	}
	s.tell(Notice, fmt.Sprintf("You left %s.", leaving.in.name))
	return s.in.name, nil
}
