package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/clique-mesh/clique/integration/bench/internal/report"
)

// The manual keeps its results between these lines.
const (
	resultsBegin = "<!-- results begin -->\n"
	resultsEnd   = "<!-- results end -->\n"
)

const (
	manualFile = "performance.md"
	chartFile  = "performance.svg"
)

func results(opt options, rows []report.Row) string {
	return fmt.Sprintf("%s\n\n%s\n![Clique beside its peers](%s)\n", conditions(opt), report.Markdown(rows), chartFile)
}

func write(dir, name, text string, rows []report.Row) error {
	return errors.Join(
		os.WriteFile(filepath.Join(dir, name), []byte(text), 0o666),
		os.WriteFile(filepath.Join(dir, chartFile), []byte(report.Chart(rows)), 0o666),
	)
}

// save writes the table and the chart to the output folder.
func save(opt options, rows []report.Row) error {
	return write(opt.out, "results.md", results(opt, rows), rows)
}

// publish replaces the table and the chart of the manual.
func publish(opt options, rows []report.Row) error {
	before, after, err := readManual(opt.docs)
	if err != nil {
		return err
	}
	return write(opt.docs, manualFile, before+resultsBegin+results(opt, rows)+resultsEnd+after, rows)
}

// readManual returns the text around the results.
func readManual(dir string) (before, after string, err error) {
	path := filepath.Join(dir, manualFile)
	text, err := os.ReadFile(path)
	if err != nil {
		return "", "", err
	}
	before, rest, _ := strings.Cut(string(text), resultsBegin)
	_, after, ok := strings.Cut(rest, resultsEnd)
	if !ok {
		return "", "", fmt.Errorf("%s lacks the lines %q and %q", path, resultsBegin, resultsEnd)
	}
	return before, after, nil
}
