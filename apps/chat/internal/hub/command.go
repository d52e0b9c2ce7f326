package hub

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/room"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// ErrQuit means that the user has asked to end the chat, or that it has ended.
var ErrQuit = errors.New("the chat has ended")

// A Command is something to type.
type Command struct {
	Name, Args, Does string
	// Visitor, if set, is the answer to a visitor, who may not use the command.
	Visitor string
}

const (
	noFiles = "only the host can name files on this machine; the page has buttons to send and save"
	noLinks = "only the host can do that; the Invite button shows the link"
)

// Commands lists the commands, for /help and for completion.
var Commands = [...]Command{
	{"/nick", "NAME", "change your nickname", ""},
	{"/me", "TEXT", "say what you are doing", ""},
	{"/msg", "NICK TEXT", "write to one person, encrypted", ""},
	{"/reply", "NICK TEXT", `answer their last line; "WORDS" picks one`, ""},
	{"/topic", "[TEXT]", "show or set the topic; - clears it", ""},
	{"/search", "WORDS", "find lines in this room's history", ""},
	{"/send", "PATH", "share a file", noFiles},
	{"/save", "NAME [PATH]", "fetch a file", noFiles},
	{"/files", "", "list the files of this room", ""},
	{"/cancel", "[NAME]", "stop saving a file", noFiles},
	{"/who", "", "list who is here, with fingerprints", ""},
	{"/ignore", "[NICK]", "hide somebody, or list the hidden", ""},
	{"/unignore", "NICK", "show somebody again", ""},
	{"/rooms", "", "list your rooms and their new lines", ""},
	{"/join", "ROOM", "enter another room, or switch to it", ""},
	{"/part", "[ROOM]", "leave a room", ""},
	{"/link", "[ROOM]", "show the link and QR code for phones", noLinks},
	{"/revoke", "[LINK]", "end a link, or list them", noLinks},
	{"/help", "", "show this list", ""},
	{"/quit", "", "leave the chat", ""},
}

// Input takes a line typed in a room, and returns the room that the face should
// show next. Any error but ErrQuit is for the face to show; the line had no effect.
func (u *User) Input(ctx context.Context, in, line string) (next string, err error) {
	return u.Submit(ctx, in, Message{Text: line})
}

// Submit is Input for the line in m.Text. The rest of m applies to what that line says.
func (u *User) Submit(ctx context.Context, in string, m Message) (next string, err error) {
	name, arg := splitCommand(m.Text)
	i := slices.IndexFunc(Commands[:], func(c Command) bool { return c.Name == name })
	switch {
	case i >= 0 && Commands[i].Visitor != "" && u != u.hub.host:
		return in, errors.New(Commands[i].Visitor)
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
	s, err := u.seated(in)
	if err != nil {
		return in, err
	}
	switch m.Text = arg; name {
	case "":
		_, err = s.say(ctx, m)
	case "/me":
		err = s.me(ctx, m)
	case "/msg":
		err = s.msg(ctx, m)
	case "/reply":
		err = s.reply(ctx, m)
	case "/topic":
		err = s.topic(ctx, m.ID, arg)
	case "/search":
		err = s.search(arg)
	case "/send":
		err = s.send(ctx, arg)
	case "/save":
		err = s.save(arg)
	case "/files":
		s.listFiles()
	case "/cancel":
		err = s.cancel(arg)
	case "/nick":
		err = s.rename(arg)
	case "/who":
		s.who()
	case "/ignore":
		err = s.ignore(arg)
	case "/unignore":
		err = s.unignore(arg)
	case "/rooms":
		s.rooms()
	case "/link":
		err = s.link(arg)
	case "/revoke":
		err = s.revoke(arg)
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
	name, arg = firstWord(line)
	return strings.ToLower(name), arg
}

func firstWord(s string) (word, rest string) {
	end := strings.IndexFunc(s+" ", unicode.IsSpace)
	return s[:end], strings.TrimSpace(s[end:])
}

// Literal is the input that says line, whatever it starts with.
func Literal(line string) string {
	if strings.HasPrefix(line, "/") {
		return "/" + line
	}
	return line
}

func (s *seat) me(ctx context.Context, m Message) error {
	if m.Action = true; m.Text == "" {
		return errors.New("say what you are doing: /me waves")
	}
	_, err := s.say(ctx, m)
	return err
}

func (s *seat) msg(ctx context.Context, m Message) error {
	if m.To, m.Text = firstWord(m.Text); m.Text == "" {
		return errors.New("say to whom and what: /msg NICK TEXT")
	}
	_, err := s.say(ctx, m)
	return err
}

func (s *seat) topic(ctx context.Context, id, topic string) (err error) {
	switch l, topic := s.in.room.Topic(), text.Clean(topic); {
	case topic == "-":
		_, err = s.setTopic(ctx, id, "")
	case topic != "":
		_, err = s.setTopic(ctx, id, topic)
	case l == nil || l.Text == "":
		s.tell(Notice, "There is no topic. /topic TEXT sets one.")
	default:
		e := s.hub.newEntry(s.in.name, Topic, l.Text)
		e.Who = s.in.people.name(record.Person{Key: l.Key, Nick: l.Nick})
		s.push(item{Entry: e, past: true})
	}
	return err
}

func (s *seat) rename(nick string) error {
	if err := text.CheckNick(nick); err != nil {
		return err
	}
	was, nick := s.nick, text.Nick(nick)
	s.nick = nick
	for _, o := range s.seats {
		o.tell(Notice, fmt.Sprintf("You are now %s.", o.name()))
		if nick != was {
			o.in.renamed(o, room.Renamed{Person: o.person(), Was: was})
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
		s.tell(Notice, fmt.Sprintf("  %s  %s", p.Key.Fingerprint(), c.people.name(p)))
	}
	for _, p := range c.room.Peers() {
		if !p.Chats {
			s.tell(Notice, fmt.Sprintf("  %-26s  %s", "another program", Name{text.Nick(p.Name), Unsigned}))
		}
	}
}

func (s *seat) rooms() {
	for _, o := range s.seats {
		s.tell(Notice, fmt.Sprintf("%s: %d here, and %s since you last wrote there.",
			text.SpellRoom(o.in.name), len(o.others())+1, text.Count(o.unread, "new line")))
	}
}

func (s *seat) help() {
	for _, c := range Commands {
		if c.Visitor == "" || s.User == s.hub.host {
			s.tell(Notice, fmt.Sprintf("%-17s  %s", c.Name+" "+c.Args, c.Does))
		}
	}
}

func (s *seat) part(name string) (next string, err error) {
	leaving := s
	if name != "" {
		leaving = s.seat(s.typedRoom(name))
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
