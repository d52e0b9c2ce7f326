// Command testreport runs the "go test -json" command in its arguments. It prints
// what plain "go test" would, then each skipped test with its reason, and a count.
// With CI=true a skipped test is a failure. One that the quick tier leaves to
// "make test-long" is only counted.
package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/clique-mesh/clique/internal/testbed/tier"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "testreport:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) == 0 {
		return errors.New("usage: testreport go test -json PACKAGES")
	}
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Stderr = os.Stderr
	events, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	skipped := report(os.Stdout, events, slices.Contains(args, "-short"))
	if err := cmd.Wait(); err != nil {
		return err
	}
	if skipped > 0 && os.Getenv("CI") == "true" {
		return errors.New("with CI=true no test may be skipped")
	}
	return nil
}

// An event is one line of "go doc test2json".
type event struct{ Action, Package, Test, Output string }

// report prints the results, and returns the number of skipped tests.
func report(w io.Writer, events io.Reader, quick bool) int {
	var passed, failed, long int
	var skips []string
	output := map[string][]string{} // of the tests that are running
	for r := bufio.NewReader(events); ; {
		line, err := r.ReadBytes('\n')
		var e event
		if json.Unmarshal(line, &e) != nil {
			fmt.Fprintf(w, "%s", line)
		}
		if err != nil {
			break
		}
		test := e.Package + " " + e.Test
		switch {
		case e.Test == "":
			if e.Output != "PASS\n" && !strings.HasSuffix(e.Output, "[no test files]\n") {
				fmt.Fprint(w, e.Output)
			}
		case e.Action == "output":
			if !strings.HasPrefix(e.Output, "=== ") && !strings.Contains(e.Output, "--- SKIP") {
				output[test] = append(output[test], e.Output)
			}
		case e.Action == "pass":
			passed++
			delete(output, test)
		case e.Action == "fail":
			failed++
			fmt.Fprint(w, strings.Join(output[test], ""))
			delete(output, test)
		case e.Action == "skip" && quick && leftOut(output[test]):
			long++
			delete(output, test)
		case e.Action == "skip":
			skips = append(skips, "SKIPPED "+test+"\n"+strings.Join(output[test], ""))
			delete(output, test)
		}
	}
	// A timeout or a crash leaves tests without a result, and its trace in their output.
	for _, test := range slices.Sorted(maps.Keys(output)) {
		failed++
		fmt.Fprintf(w, "UNFINISHED %s\n%s", test, strings.Join(output[test], ""))
	}
	if long > 0 {
		fmt.Fprintf(w, "%d left to make test-long\n", long)
	}
	fmt.Fprintf(w, "%s%d passed, %d failed, %d skipped\n", strings.Join(skips, ""), passed, failed, len(skips))
	return len(skips)
}

// leftOut reports whether a skipped test's last words are those of [tier.Long].
func leftOut(output []string) bool {
	return len(output) > 0 && strings.HasSuffix(output[len(output)-1], ": "+tier.Reason+"\n")
}
