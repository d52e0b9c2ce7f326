package text

import (
	"errors"
	"path"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

const (
	// MaxNick is the most characters in a nickname.
	MaxNick = 24
	// MaxFileName is the most bytes in a file's name.
	MaxFileName = 200
)

// CheckNick refuses a name that [Nick] can make nothing of.
func CheckNick(name string) error {
	if strings.TrimSpace(Clean(name)) == "" {
		return errors.New("a nickname cannot be blank")
	}
	return nil
}

// Nick turns any name into a valid nickname. None can hold the punctuation
// that sets an author apart from a tag or a text.
func Nick(name string) string {
	var nick []rune
	name = strings.Join(strings.Fields(Clean(strings.TrimSpace(name))), " ")
	for _, r := range Clean(norm.NFC.String(name)) { // that form may have more marks in a row
		if len(nick) == MaxNick {
			break
		}
		switch {
		case unicode.Is(unicode.Other_Default_Ignorable_Code_Point, r): // blank "letters"
			r = '_'
		case strings.ContainsRune("'’‘ʼ", r): // keyboards differ
			r = '\''
		case inWord(r), r == '.', r == '@', unicode.Is(unicode.So, r) && r > 0x25ff && r != '⠀' && r != utf8.RuneError:
		case len(nick) > 0 && (unicode.In(r, unicode.M, unicode.Sk) && r > unicode.MaxLatin1 || shapes(r)):
		default:
			r = '_'
		}
		nick = append(nick, r)
	}
	if len(nick) == 0 {
		return "anonymous"
	}
	return string(nick)
}

// Fold is the same for spellings that differ only in case, Unicode form or the kind of apostrophe.
func Fold(s string) string {
	return strings.ReplaceAll(strings.ToLower(norm.NFKC.String(s)), "’", "'")
}

// Visible drops what [Clean] keeps only because it shapes its neighbours.
func Visible(s string) string {
	return strings.Map(func(r rune) rune {
		if shapes(r) || unicode.Is(unicode.Variation_Selector, r) {
			return -1
		}
		return r
	}, s)
}

// Mentions reports whether line holds nick as a word of its own, however it is spelled.
func Mentions(line, nick string) bool {
	line, nick = Fold(line), Fold(nick)
	for from := 0; nick != ""; {
		i := strings.Index(line[from:], nick)
		if i < 0 {
			break
		}
		start := from + i
		from = start + len(nick)
		before, _ := utf8.DecodeLastRuneInString(line[:start])
		after, _ := utf8.DecodeRuneInString(line[from:])
		if !continues(before) && !continues(after) {
			return true
		}
	}
	return false
}

func inWord(r rune) bool {
	return unicode.IsLetter(r) || unicode.IsDigit(r) || r == '_' || r == '-'
}

// continues reports whether r makes a neighbouring name part of a longer word.
// In scripts written without spaces it does not.
func continues(r rune) bool {
	return inWord(r) && !unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Thai)
}

// Room is the room that somebody means by typed. It drops surrounding spaces,
// invisible characters and the # that people add out of habit, and takes
// Unicode form NFC. A name in double quotes is meant exactly.
func Room(typed string) string {
	typed = strings.TrimSpace(strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Cf, r) && !shapes(r) {
			return -1
		}
		return r
	}, typed))
	if n := len(typed); n > 2 && typed[0] == '"' && typed[n-1] == '"' {
		return typed[1 : n-1]
	}
	return norm.NFC.String(strings.TrimSpace(strings.TrimPrefix(typed, "#")))
}

// SpellRoom is what to type for the room with exactly this name.
func SpellRoom(name string) string {
	if Room(name) == name {
		return name
	}
	return `"` + name + `"`
}

var device = regexp.MustCompile(`(?i)^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)`)

// FileName turns any name into that of a plain, visible file in the current
// folder, on every system. It cannot be taken for an option either.
func FileName(name string) string {
	name = strings.Map(func(r rune) rune {
		if strings.ContainsRune(`<>:"|?*`, r) {
			return '_'
		}
		return r
	}, Clean(name[strings.LastIndexAny(name, `/\`)+1:]))
	name = strings.TrimLeftFunc(name, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(".-~", r) })
	if len(name) > MaxFileName {
		ext := path.Ext(name)
		if len(ext) > MaxFileName/10 {
			ext = ""
		}
		name = name[:boundary(name, MaxFileName-len(ext))] + ext
	}
	if name = strings.TrimRightFunc(name, func(r rune) bool { return unicode.IsSpace(r) || r == '.' }); name == "" {
		return "file"
	}
	if device.MatchString(name) { // last, since trimming may leave one
		return FileName("_" + name)
	}
	return name
}
