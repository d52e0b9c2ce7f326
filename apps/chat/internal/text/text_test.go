package text

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func TestClean(t *testing.T) {
	for in, want := range map[string]string{
		"plain <b>text</b>":             "plain <b>text</b>",
		"日本語 שלום می\u200cروم":          "日本語 שלום می\u200cروم",
		"👩\u200d🚒":                      "👩\u200d🚒",
		"\x1b[2Jgone":                   "␛[2Jgone",
		"a\r\n12:00 <bob> b":            "a␍␊12:00 <bob> b",
		"a\u2028b\u0085c\u009bd":        "a b c�d",
		"\u202egpj.exe\u2066":           "gpj.exe",
		"\u200fשלום \u202a+972 3\u202c": "שלום +972 3",
		"\ufeffa\u200bb\tc":             "ab c",
		"caf\xe9":                       "caf�",

		"z" + strings.Repeat("\u0301\u200d", 6): "z" + strings.Repeat("\u0301\u200d", 4) + "\u200d\u200d",
	} {
		if got := Clean(in); got != want {
			t.Errorf("Clean(%+q) = %+q, want %+q", in, got, want)
		}
	}
}

func TestNick(t *testing.T) {
	for in, want := range map[string]string{
		"ann": "ann", "root@pi.lan": "root@pi.lan", "美咲": "美咲", "प्रिया": "प्रिया", "fox🦊": "fox🦊",
		" Ann Lee ": "Ann_Lee", "bob#k3f9": "bob_k3f9", "a> <b": "a___b", "a│b": "a_b", "\u3164": "_", "": "anonymous",
		"Ann \u00a0Lee": "Ann_Lee", "O'Brien": "O'Brien", "O’Brien": "O'Brien", "\u200fZoe\u0308": "Zoë",
		strings.Repeat("é", 30): strings.Repeat("é", MaxNick),
	} {
		if got := Nick(in); got != want {
			t.Errorf("Nick(%q) = %q, want %q", in, got, want)
		}
		if (CheckNick(in) == nil) != (in != "") {
			t.Errorf("CheckNick(%q) = %v", in, CheckNick(in))
		}
	}
}

func TestMentions(t *testing.T) {
	for line, want := range map[string]bool{
		"ann": true, "hi @Ann!": true, "planning, ann?": true, "annさん": true, "ann#k3f9": true,
		"planning": false, "anna": false, "mary-ann": false, "": false,
	} {
		if Mentions(line, "ann") != want {
			t.Errorf("Mentions(%q) is not %v", line, want)
		}
	}
}

func FuzzCleanTextIsInert(f *testing.F) {
	f.Add("\x1b]52;c;aGk=\a\u202e\xff\u200b\u0301")
	f.Fuzz(func(t *testing.T, s string) {
		clean := Clean(s)
		active := func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) }
		if !utf8.ValidString(clean) || strings.ContainsFunc(clean, active) || Clean(clean) != clean {
			t.Errorf("Clean(%+q) = %+q", s, clean)
		}
		if nick := Nick(s); CheckNick(nick) != nil || strings.ContainsAny(nick, " #<>()[]") {
			t.Errorf("Nick(%+q) = %+q", s, nick)
		}
	})
}
