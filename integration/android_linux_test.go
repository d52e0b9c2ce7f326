package integration

import (
	"bufio"
	"context"
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/cpu"
	"golang.org/x/sys/unix"

	"github.com/clique-mesh/clique/internal/testbed/cluster"
	"github.com/clique-mesh/clique/internal/testbed/rig"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

// denyNetlink does to a host what Android does to its programs. The filter binds
// the host's own thread, and whatever is started from it.
func (s *scene) denyNetlink(host int) {
	s.t.Helper()
	const load, equals, verdict = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ, unix.BPF_RET
	firstArgument := uint32(16) // its lower half, in struct seccomp_data
	if cpu.IsBigEndian {
		firstArgument += 4
	}
	filter := []unix.SockFilter{
		{Code: load}, // the number of the call
		{Code: equals, K: unix.SYS_SOCKET, Jf: 3},
		{Code: load, K: firstArgument},
		{Code: equals, K: unix.AF_NETLINK, Jf: 1},
		{Code: verdict, K: unix.SECCOMP_RET_ERRNO | uint32(unix.EACCES)},
		{Code: verdict, K: unix.SECCOMP_RET_ALLOW},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	must(s.t, s.rig.Hosts[host].Do(func() error {
		if _, _, errno := unix.Syscall(unix.SYS_PRCTL, unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, uintptr(unsafe.Pointer(&program))); errno != 0 {
			return errno
		}
		return nil
	}))
}

func TestNetlinkIsDenied(t *testing.T) {
	tier.Long(t)
	inBothFamilies(t, rig.Config{Hosts: 2}, func(_ *testing.T, s *scene) {
		s.denyNetlink(0)
		all := s.everybody()
		s.doctor(0, "--for", "2s")().expect(0, "denies netlink", s.rig.Hosts[0].Addr().WithZone("").String(), "No problem found").
			without("only loopback", "--ipv6")
		s.finish(all...)
		s.atMostWarnings(0, all...)
	})
}

func TestPeerAndPageWhereNetlinkIsDenied(t *testing.T) {
	s := newScene(t, rig.Config{Hosts: 2, Family: rig.Dual})
	must(t, s.rig.BlockMulticast(true))
	s.shell(0, "ip route add default via %v", s.rig.Hosts[1].IPv4)
	s.denyNetlink(0)
	s.defaultDeny(1)
	s.finish(s.alone(cluster.Options{}, 0)[0], s.start(peer(s.rig.Hosts[0].IPv6), 1)[0])

	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	chat := exec.CommandContext(ctx, program(t, "clique"), "chat", "--no-history", "--web", "0.0.0.0:8080")
	output, err := chat.StdoutPipe()
	must(t, err)
	chat.Stderr = chat.Stdout
	must(t, s.rig.Hosts[0].Start(chat))
	t.Cleanup(func() { _ = chat.Wait() }) // the context has killed it
	lines := bufio.NewScanner(output)
	for lines.Scan() && !strings.Contains(lines.Text(), "http://") {
	}
	if want := fmt.Sprintf("http://%v:8080", s.rig.Hosts[0].IPv4); !strings.Contains(lines.Text(), want) {
		t.Errorf("got %q, want %s", lines.Text(), want)
	}
}
