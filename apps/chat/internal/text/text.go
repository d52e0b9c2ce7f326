// Package text makes what people send safe to show, and holds the rules for nicknames.
// It is pure.
package text

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// MaxLine is the most bytes in one line.
	MaxLine = 2000
	// MaxNick is the most characters in a nickname.
	MaxNick = 24

	maxMarks = 4 // combining marks in a row; taller stacks paint over the line above
)

// Clean returns s as one inert line. Whatever could move a cursor, break the
// line or change its direction becomes visible, and invisible padding goes.
func Clean(s string) string {
	marks := 0
	return strings.Map(func(r rune) rune {
		if r >= ' ' && r <= '~' {
			marks = 0
			return r
		}
		switch {
		case r == '\t':
			return ' '
		case r < ' ':
			return '␀' + r // Unicode has a picture for each C0 control
		case unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control):
			return utf8.RuneError
		case unicode.Is(unicode.Cf, r):
			if !shapes(r) {
				return -1
			}
		case unicode.In(r, unicode.Mn, unicode.Me):
			if marks++; marks > maxMarks {
				return -1
			}
		default:
			marks = 0
		}
		return r
	}, s)
}

// shapes reports whether r is a format character that spelling needs: the
// joiners of Persian, Indic scripts and emoji, and the tags of regional flags.
func shapes(r rune) bool {
	return r == '\u200c' || r == '\u200d' || r >= 0xe0020 && r <= 0xe007f
}

// CheckNick says what is wrong with a nickname, if anything.
func CheckNick(nick string) error {
	if nick == "" || Nick(nick) != nick {
		return fmt.Errorf("a nickname is 1 to %d letters, digits, emoji or any of - _ . @, without spaces", MaxNick)
	}
	return nil
}

// Nick turns any name into a valid nickname. None can hold the punctuation
// that sets an author apart from a tag or a text.
func Nick(name string) string {
	var nick []rune
	for _, r := range Clean(strings.TrimSpace(name)) {
		if len(nick) == MaxNick {
			break
		}
		switch {
		case unicode.Is(unicode.Other_Default_Ignorable_Code_Point, r): // blank "letters"
			r = '_'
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

// Mentions reports whether line holds nick as a word of its own, in any case.
func Mentions(line, nick string) bool {
	line, nick = strings.ToLower(line), strings.ToLower(nick)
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

// List joins names as in a sentence, and counts those beyond the first few.
func List(names []string) string {
	const most = 6
	switch n := len(names); {
	case n <= 1:
		return strings.Join(names, "")
	case n > most:
		return fmt.Sprintf("%s and %d others", strings.Join(names[:most-1], ", "), n-most+1)
	default:
		return strings.Join(names[:n-1], ", ") + " and " + names[n-1]
	}
}

// Count is n and a noun, in the plural unless n is 1.
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// TooLong is the error for a line of size bytes.
func TooLong(size int) error {
	return fmt.Errorf("not sent: the line has %d bytes, and the most is %d", size, MaxLine)
}
