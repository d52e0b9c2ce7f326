// Package text makes what people send safe to show, and holds the rules for the
// names of people, rooms and files. It is pure.
package text

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// MaxLine is the most bytes in one line.
	MaxLine = 2000
	// MaxText is the most bytes that can be said at once, in several lines if need be.
	MaxText = 100_000

	maxMarks = 4 // combining marks in a row; taller stacks paint over the line above
)

// Clean returns s as one inert line. Whatever could move a cursor becomes
// visible. Invisible padding goes, and so do the marks that steer direction,
// which phones put around numbers and before right-to-left text.
func Clean(s string) string {
	marks := 0
	return strings.Map(func(r rune) rune {
		if r >= ' ' && r <= '~' {
			marks = 0
			return r
		}
		switch {
		case r == '\t', r == '\u0085', unicode.In(r, unicode.Zl, unicode.Zp):
			return ' '
		case r < ' ':
			return '␀' + r // Unicode has a picture for each C0 control
		case unicode.Is(unicode.Cc, r):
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

// Split cuts clean text into parts of at most size bytes, which together are s.
// It cuts after a space if there is one in the last quarter of a part.
func Split(s string, size int) (parts []string) {
	for len(s) > size {
		end := strings.LastIndexByte(s[:size], ' ') + 1
		if end < size*3/4 {
			end = boundary(s, size)
		}
		parts, s = append(parts, s[:end]), s[end:]
	}
	return append(parts, s)
}

// boundary is the last place up to limit that parts no character from its marks or its joined neighbour.
func boundary(s string, limit int) int {
	for !utf8.RuneStart(s[limit]) {
		limit--
	}
	for end := limit; end > limit*3/4; {
		before, n := utf8.DecodeLastRuneInString(s[:end])
		after, _ := utf8.DecodeRuneInString(s[end:])
		if before != '\u200d' && !shapes(after) && !unicode.In(after, unicode.M, unicode.Sk) {
			return end
		}
		end -= n
	}
	return limit
}

// Excerpt is the start of s, in at most n characters and an ellipsis.
func Excerpt(s string, n int) string {
	if utf8.RuneCountInString(s) <= n {
		return s
	}
	return strings.TrimSpace(string([]rune(s)[:n])) + "…"
}

var link = regexp.MustCompile(`(?i)\bhttps?://[^\s\p{Z}<>"“”«»。，、]+`)

// Links returns the start and end of each http or https address in s, without the punctuation after it.
func Links(s string) [][]int {
	found := link.FindAllStringIndex(s, -1)
	for _, at := range found {
		url := strings.TrimRight(s[at[0]:at[1]], ".,;:!?'’")
		for strings.HasSuffix(url, ")") && strings.Count(url, ")") > strings.Count(url, "(") {
			url = strings.TrimRight(url[:len(url)-1], ".,;:!?'’")
		}
		at[1] = at[0] + len(url)
	}
	return found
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

// Size is a number of bytes as people read it.
func Size(n int64) string {
	switch {
	case n < 1<<10:
		return Count(int(n), "byte")
	case n < 1<<20:
		return fmt.Sprintf("%.0f KiB", float64(n)/(1<<10))
	}
	return fmt.Sprintf("%.1f MiB", float64(n)/(1<<20))
}

// TooLong is the error for a text of size bytes.
func TooLong(size int) error {
	return fmt.Errorf("not sent: the line has %d bytes, and the most is %d", size, MaxText)
}
