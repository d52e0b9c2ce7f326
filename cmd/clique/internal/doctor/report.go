package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/clique-mesh/clique/cmd/internal/cli"
	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/link/udp"
)

// A Report is all that an exam has seen.
type Report struct {
	Room     string
	Private  bool
	OnlyIPv6 bool
	System   string // as runtime.GOOS names it
	Host     udp.Status
	Members  []Member
	Rooms    []link.Listing // the open rooms nearby

	AnsweredPeers    []netip.AddrPort // those of Host.Peers whose call was answered, from any address
	ReversePathDrops int              // by the host during the exam, of any program's packets

	// The hosts whose datagrams were refused.
	OtherPassword, OtherVersion []netip.Addr
}

// A Member is a member of the room, or another doctor.
type Member struct {
	Name      string         // empty if it never said
	Addr      netip.AddrPort // invalid if it was only relayed
	Sources   []netip.Addr   // Addr and others that it has sent from
	Rounds    int            // of probes since it was first heard
	Answered  bool           // without an answer, Out and RoundTrip are unknown
	Responds  bool           // it multicasts its name when asked, so it hears this host somehow
	In, Out   Direction      // towards this host, and away from it
	RoundTrip time.Duration  // the median
}

// A Direction says what gets through one way.
type Direction struct {
	Multicast, Unicast bool
	Loss               float64
}

// Err says how many problems there are, if any.
func (r *Report) Err() error {
	n := 0
	for _, f := range r.findings() {
		if f.problem {
			n++
		}
	}
	if n == 0 {
		return nil
	}
	return errors.New("the doctor found " + count(n, "problem"))
}

// String returns the report for a person at a terminal.
func (r *Report) String() string {
	var b strings.Builder
	r.writeHost(&b)
	r.writeMembers(&b)
	for _, f := range r.findings() {
		b.WriteString("\n")
		label := "Note: "
		if f.problem {
			label = "Problem: "
		}
		wrap(&b, label, "  ", f.what)
		for _, step := range f.try {
			wrap(&b, "  - ", "    ", step)
		}
	}
	if r.Err() == nil {
		b.WriteString("\nNo problem found.\n")
	}
	return b.String()
}

func (r *Report) writeHost(b *strings.Builder) {
	kind := "open"
	if r.Private {
		kind = "private"
	}
	fmt.Fprintf(b, "Room %q (%s), UDP port %d\n", r.Room, kind, r.Host.Port)
	fmt.Fprintf(b, "Groups %v and %v\n", udp.RoomGroup(r.Room, false), udp.RoomGroup(r.Room, true))
	fmt.Fprintf(b, "Receive buffer: %d datagrams\n\n", r.Host.ReceiveBuffer)
	rows := [][]string{{"INTERFACE", "FAMILY", "STATE", "MTU", "ADDRESSES"}}
	for _, i := range r.Host.Interfaces {
		if i.Use != udp.NotNeeded {
			rows = append(rows, []string{i.Name, udp.FamilyName(i.IPv6), string(i.Use), fmt.Sprint(i.MTU), cmp.Or(list(i.Addrs), "-")})
		}
	}
	table(b, rows)
}

func (r *Report) writeMembers(b *strings.Builder) {
	for _, m := range r.Members {
		fmt.Fprintf(b, "\n%s\n", cli.Printable(r.label(m)))
		out, roundTrip := "no answer", "unknown"
		if m.Responds {
			out = "multicast works"
		}
		if m.Answered {
			out, roundTrip = m.Out.String(), fmt.Sprintf("%.1f ms", m.RoundTrip.Seconds()*1000)
		}
		table(b, [][]string{{"", "from it:", m.In.String()}, {"", "to it:", out}, {"", "round trip:", roundTrip}})
	}
}

func (d Direction) String() string {
	works := map[bool]string{true: "works", false: "FAILS"}
	s := fmt.Sprintf("multicast %s, unicast %s", works[d.Multicast], works[d.Unicast])
	if d.Multicast {
		s += fmt.Sprintf(", %.0f%% lost", 100*d.Loss)
	}
	return s
}

// label names a member as well as is known.
func (r *Report) label(m Member) string {
	name := "a member"
	if m.Name != "" {
		name = fmt.Sprintf("%q", m.Name)
	}
	switch {
	case !m.Addr.IsValid():
		return name + " beyond a relay"
	case r.local(m.Addr.Addr()):
		return name + " on this host"
	}
	return name + " at " + m.Addr.Addr().String()
}

func table(b *strings.Builder, rows [][]string) {
	w := tabwriter.NewWriter(b, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i := range row {
			row[i] = cli.Printable(row[i])
		}
		fmt.Fprintln(w, strings.Join(row, "\t"))
	}
	_ = w.Flush() // a Builder takes everything
}

const lineWidth = 79

// wrap writes a paragraph. What follows a line feed in text is a command, and gets a line to itself.
func wrap(b *strings.Builder, first, indent, text string) {
	text, command, _ := strings.Cut(text, "\n")
	line, words := first, 0
	for word := range strings.SplitSeq(cli.Printable(text), " ") {
		if words++; words > 1 && len(line)+1+len(word) > lineWidth {
			b.WriteString(line + "\n")
			line = indent
		} else if words > 1 {
			line += " "
		}
		line += word
	}
	b.WriteString(line + "\n")
	if command != "" {
		b.WriteString(indent + "  " + cli.Printable(command) + "\n")
	}
}

// list joins the first few items.
func list[T any](items []T) string {
	const most = 6
	var words []string
	for _, item := range items[:min(len(items), most)] {
		words = append(words, fmt.Sprint(item))
	}
	if len(items) > most {
		words = append(words, fmt.Sprintf("and %d more", len(items)-most))
	}
	return strings.Join(words, ", ")
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprint(n, " ", noun, "s")
}
