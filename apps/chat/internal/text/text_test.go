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
	f.Add("x\u0344\u0344\u0344")
	f.Fuzz(func(t *testing.T, s string) {
		clean := Clean(s)
		active := func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) }
		if !utf8.ValidString(clean) || strings.ContainsFunc(clean, active) || Clean(clean) != clean {
			t.Errorf("Clean(%+q) = %+q", s, clean)
		}
		if nick := Nick(s); Nick(nick) != nick || strings.ContainsAny(nick, " #<>()[]") {
			t.Errorf("Nick(%+q) = %+q", s, nick)
		}
	})
}

func FuzzSplitLosesNothing(f *testing.F) {
	f.Add(strings.Repeat("word ", 50))
	f.Add(strings.Repeat("👩\u200d🚒e\u0301", 30))
	f.Fuzz(func(t *testing.T, s string) {
		const size = 100
		parts := Split(Clean(s), size)
		for i, part := range parts {
			if len(part) > size || !utf8.ValidString(part) || i < len(parts)-1 && len(part) < size*2/3 {
				t.Errorf("a part of %+q is %+q", s, part)
			}
		}
		if strings.Join(parts, "") != Clean(s) {
			t.Errorf("%+q gives %+q", s, parts)
		}
	})
}

func TestSplitKeepsWordsAndEmojiWhole(t *testing.T) {
	for _, unit := range []string{"seven b ", "👩\u200d🚒", "e\u0301"} {
		for _, part := range Split(strings.Repeat(unit, 60), 100) {
			if strings.ReplaceAll(part, unit, "") != "" {
				t.Errorf("%+q is cut into %+q", unit, part)
			}
		}
	}
}

func TestLinks(t *testing.T) {
	for in, want := range map[string]string{
		"see http://a/b.": "http://a/b", "(HTTPS://a/b_(c)), or": "HTTPS://a/b_(c)", "<http://a?b=1&c>": "http://a?b=1&c",
		"javascript:alert(1) file:///etc xhttp://a": "",
	} {
		got := ""
		for _, at := range Links(in) {
			got += in[at[0]:at[1]]
		}
		if got != want {
			t.Errorf("%q has the link %q", in, got)
		}
	}
}

func TestFileName(t *testing.T) {
	for in, want := range map[string]string{
		"my photo.jpg": "my photo.jpg", "../../.ssh/.rc": "rc", `C:\x\y.txt`: "y.txt", "..": "file", "": "file", "-rf ": "rf", "a:b.": "a_b",
		"con\u00a0": "_con", "aux" + strings.Repeat(" ", 200) + "x": "_aux",
		"nul." + strings.Repeat("x", 200): "_nul." + strings.Repeat("x", 195),
		"NUL.txt":                         "_NUL.txt", "x\u202egpj.exe": "xgpj.exe", "a\nb": "a␊b", strings.Repeat("é", 200) + ".jpg": strings.Repeat("é", 98) + ".jpg",
		"Com² .a": "_Com² .a", "com10": "com10", "null": "null",
	} {
		if got := FileName(in); got != want || FileName(got) != got {
			t.Errorf("FileName(%q) = %q, want %q", in, got, want)
		}
	}
}
