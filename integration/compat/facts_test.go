package compat

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// facts are sentences about one version that a program may rely on.
type facts map[string]bool

func (f facts) add(format string, args ...any) { f[fmt.Sprintf(format, args...)] = true }

// hold demands that every fact that a probe finds in a release is true of today's tree.
func hold(t *testing.T, probe func(host, facts)) {
	eachRelease(t, func(t *testing.T, old *version) {
		was, is := facts{}, facts{}
		probe(newHost(t, old), was)
		probe(newHost(t, today), is)
		if len(was) == 0 {
			t.Fatal("the probe found nothing in the release")
		}
		for _, fact := range slices.Sorted(maps.Keys(was)) {
			if is[fact] {
				t.Log("still true:", fact)
			} else {
				t.Error("no longer true:", fact)
			}
		}
	})
}

// enumerated names the JSON fields whose values a reader compares with constants.
var enumerated = []string{"event", "reason", "kind"}

// addJSON notes the path and the type of every field in lines of JSON, apart for each event.
func (f facts) addJSON(t *testing.T, source, lines string) {
	t.Helper()
	for line := range strings.Lines(lines) {
		var object map[string]any
		if err := json.Unmarshal([]byte(line), &object); err != nil {
			t.Fatalf("%s prints %q: %v", source, line, err)
		}
		where := source + ": "
		if event, ok := object["event"].(string); ok {
			where += event
		}
		f.addFields(where, object)
	}
}

func (f facts) addFields(path string, object map[string]any) {
	for name, value := range object {
		if slices.Contains(enumerated, name) {
			f.add("%s.%s can be %v", path, name, value)
		}
		f.addValue(path+"."+name, value)
	}
}

func (f facts) addValue(path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		f.add("%s is an object", path)
		f.addFields(path, value)
	case []any:
		f.add("%s is a list", path)
		for _, item := range value {
			f.addValue(path+"[]", item)
		}
	case nil: // tells nothing of the field's type
	default:
		f.add("%s is a %T", path, value)
	}
}
