package store

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func adding(row string) func([]string) []string {
	return func(rows []string) []string { return append(rows, row) }
}

func TestATableIsSharedAndWrittenOnlyWhenItChanges(t *testing.T) {
	s := must(Open(t.TempDir()))
	a, b := NewTable[string](s, "t"), NewTable[string](s, "t")
	same := func(rows []string) []string { return rows }
	if check(t, a.Update(same)); len(must(filepath.Glob(a.path()))) > 0 {
		t.Error("an empty table was written")
	}
	check(t, a.Update(adding("one")))
	check(t, b.Update(adding("two")))
	before := must(os.Stat(a.path()))
	if check(t, a.Update(same)); !slices.Equal(a.Rows(), []string{"one", "two"}) || !os.SameFile(before, must(os.Stat(a.path()))) {
		t.Errorf("the rows are %q, or were written again", a.Rows())
	}
}

func TestATableInTroubleGoesOn(t *testing.T) {
	table := NewTable[string](must(Open(t.TempDir())), "t")
	check(t, os.WriteFile(table.path(), append(table.encode([]string{"intact"}), "rubbish\n"...), 0o600))
	if err := table.Update(adding("new")); err == nil || !strings.Contains(err.Error(), "t.damaged-1") || !slices.Equal(table.Rows(), []string{"intact", "new"}) {
		t.Errorf("damage gives %q, %v", table.Rows(), err)
	}

	const newer = "clique-chat-t 2\n"
	check(t, os.WriteFile(table.path(), []byte(newer), 0o600))
	if err := table.Update(adding("for now")); err == nil || !slices.Equal(table.Rows(), []string{"for now"}) || string(must(os.ReadFile(table.path()))) != newer {
		t.Errorf("a newer file gives %q, %v", table.Rows(), err)
	}
}
