package lab

import (
	"fmt"
	"regexp"
	"strings"
)

// wordPattern is DOT's numeral or name. All beyond ASCII counts as a letter.
var wordPattern = regexp.MustCompile(`^(?:-?(?:\.\d+|\d+\.?\d*)|[A-Za-z_[:^ascii:]][\w[:^ascii:]]*)`)

type tokenKind int

const (
	endOfFile tokenKind = iota
	word                // a name, a number or a keyword
	quoted              // "text" or <markup>, delimiters and all
	symbol              // an edge operator, or any other character
)

type token struct {
	kind tokenKind
	text string
	line int
}

func (t token) isName() bool { return t.kind == word || t.kind == quoted }

// is compares as DOT does its keywords, without regard to case.
func (t token) is(text string) bool { return strings.EqualFold(t.text, text) }

func (t token) String() string {
	if t.kind == endOfFile {
		return "the end of the file"
	}
	return fmt.Sprintf("%.40q", t.name())
}

// name is what the token stands for. In quotes, a backslash joins two lines.
func (t token) name() string {
	if t.kind == quoted && t.text[0] == '"' {
		return strings.ReplaceAll(t.text[1:len(t.text)-1], "\\\n", "")
	}
	return t.text
}

// A scanner cuts DOT into tokens. It keeps the first error, and from then on
// stands at the end of the file, which ends every loop of the parser.
type scanner struct {
	token
	rest     string
	restLine int
	err      error
}

func newScanner(text string) *scanner {
	s := &scanner{token: token{line: 1}, rest: text, restLine: 1}
	s.take()
	return s
}

func (s *scanner) failf(line int, format string, args ...any) {
	if s.err == nil {
		s.err = fmt.Errorf("line %d: %w", line, fmt.Errorf(format, args...))
	}
	s.token, s.rest = token{line: line}, ""
}

// takeIf moves past the current token if it is this keyword or symbol.
func (s *scanner) takeIf(text string) bool {
	found := s.is(text)
	if found {
		s.take()
	}
	return found
}

// take returns the current token, and moves to the next.
func (s *scanner) take() token {
	taken := s.token
	s.skipSpace()
	if s.rest == "" {
		s.token = token{line: taken.line} // blank lines at the end are to blame for nothing
		return taken
	}
	line := s.restLine
	switch kind, size := measure(s.rest); {
	case size > 0:
		s.token = token{kind, s.cut(size), line}
	case s.rest[0] == '"':
		s.failf(line, "a quotation mark is never closed")
	default:
		s.failf(line, `a "<" is never closed by ">"`)
	}
	return taken
}

func (s *scanner) cut(size int) (text string) {
	text, s.rest = s.rest[:size], s.rest[size:]
	s.restLine += strings.Count(text, "\n")
	return text
}

func (s *scanner) skipSpace() {
	for {
		s.cut(len(s.rest) - len(strings.TrimLeft(s.rest, " \t\n")))
		switch {
		case strings.HasPrefix(s.rest, "//"), strings.HasPrefix(s.rest, "#"):
			comment, _, _ := strings.Cut(s.rest, "\n")
			s.cut(len(comment))
		case strings.HasPrefix(s.rest, "/*"):
			comment, _, closed := strings.Cut(s.rest[2:], "*/")
			if !closed {
				s.failf(s.restLine, `a comment is never closed by "*/"`)
				return
			}
			s.cut(len(comment) + len("/**/"))
		default:
			return
		}
	}
}

// measure finds the token at the start of text. Its size is 0 if it is never closed.
func measure(text string) (kind tokenKind, size int) {
	switch {
	case strings.HasPrefix(text, "--"), strings.HasPrefix(text, "->"):
		return symbol, 2
	case text[0] == '"':
		return quoted, measureString(text)
	case text[0] == '<':
		return quoted, measureMarkup(text)
	}
	if w := wordPattern.FindString(text); w != "" {
		return word, len(w)
	}
	return symbol, 1
}

func measureString(text string) int {
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return i + 1
		}
	}
	return 0
}

func measureMarkup(text string) int {
	depth := 0
	for i := range len(text) {
		switch text[i] {
		case '<':
			depth++
		case '>':
			if depth--; depth == 0 {
				return i + 1
			}
		}
	}
	return 0
}
