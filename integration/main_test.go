package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/clique-mesh/clique/internal/testbed/nstest"
)

const commands = "../cmd/..."

// binDir holds the commands once they are built.
var binDir string

func TestMain(m *testing.M) {
	// Fetch the commands' modules while there is still a network. The build reports any failure.
	_ = exec.Command("go", "list", "-deps", commands).Run()
	code := nstest.Run(m)
	if binDir != "" {
		_ = os.RemoveAll(binDir)
	}
	os.Exit(code)
}

var build = sync.OnceValue(func() (err error) {
	if binDir, err = os.MkdirTemp("", "clique-integration"); err != nil {
		return err
	}
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", binDir, commands)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0") // as released
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("go build: %w\n%s", err, out)
	}
	return nil
})

// program returns the path of clique or clique-soak. It skips the test where no rig can be built.
func program(t *testing.T, name string) string {
	t.Helper()
	nstest.Require(t, "go", "ip", "nft")
	must(t, build())
	return filepath.Join(binDir, name)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
