package nstest_test

import (
	"net"
	"os/exec"
	"testing"

	"github.com/clique-mesh/clique/internal/testbed/nstest"
)

func TestMain(m *testing.M) { nstest.Main(m) }

func TestOnlyLoopbackIsUp(t *testing.T) {
	nstest.Require(t)
	all, err := net.Interfaces()
	if err != nil {
		t.Fatal(err)
	}
	for _, ifi := range all {
		if up, lo := ifi.Flags&net.FlagUp != 0, ifi.Flags&net.FlagLoopback != 0; up != lo {
			t.Errorf("%s has flags %v", ifi.Name, ifi.Flags)
		}
	}
}

func TestNamedNamespacesCanBeAdded(t *testing.T) {
	nstest.Require(t, "ip")
	if out, err := exec.Command("sh", "-c", "ip netns add a && ip netns del a").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
}
