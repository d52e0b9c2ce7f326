package hub_test

import (
	"bytes"
	"crypto/rand"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/cliquetest"
)

func randomFile(t testing.TB, name string, size int) (path string, content []byte) {
	path, content = filepath.Join(t.TempDir(), name), make([]byte, size)
	_, _ = rand.Read(content)
	chattest.Check(t, os.WriteFile(path, content, 0o600))
	return path, content
}

func expectFile(t testing.TB, path string, want []byte) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%s has %d bytes, not the %d that were sent: %v", path, len(got), len(want), err)
	}
}

func TestOneTransferServesAllAndALatecomerNeedsNoSender(t *testing.T) {
	withPair(t, func(t *testing.T, net *cliquetest.Network, ann, bob *chattest.Host) {
		const rate, size = 1_000_000, 500_000
		path, content := randomFile(t, "my photo.jpg", size)
		cy, dir := chattest.Start(t, net, "cy", hub.Config{}), t.TempDir()
		ann.Type("/send " + path)
		if e := bob.See("shares my photo.jpg (488 KiB)"); e.File == nil || e.File.Size != size {
			t.Errorf("bob sees %+v", e)
		}
		cy.See("my photo.jpg")
		net.SetRate(rate)
		start := time.Now()
		bob.Type("/save my photo.jpg " + dir)
		time.Sleep(2 * time.Second)
		cy.Type(`/save "my photo.jpg" ` + filepath.Join(dir, "cy.jpg"))
		if left, _ := os.ReadDir(dir); len(left) > 0 || bob.Read(0).Rooms[0].Saving[0].Have == 0 {
			t.Errorf("half way there is %v, and bob's room is %+v", left, bob.Read(0).Rooms[0])
		}
		bob.See("Saved")
		cy.See("Saved")
		if took, once := time.Since(start), size*8*time.Second/rate; took > once*7/4 {
			t.Errorf("it took %v, and one copy takes %v", took, once)
		}

		ann.Hub.Close()
		late := chattest.Start(t, net, "late", hub.Config{})
		late.See("my photo.jpg")
		late.Type("/save my photo.jpg " + dir)
		late.See("Saved")
		for _, name := range []string{"my photo.jpg", "cy.jpg", "my photo (2).jpg"} {
			expectFile(t, filepath.Join(dir, name), content)
		}
	})
}

func TestASaveResumesAfterASplitAndARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		net, state, dir := cliquetest.NewNetwork(), t.TempDir(), t.TempDir()
		path, content := randomFile(t, "map", 1<<20)
		ann, bob := chattest.Start(t, net, "ann", hub.Config{}), account(t, net, state, "bob")
		ann.Type("/send " + path)
		bob.See("shares")
		net.SetRate(1_000_000)
		bob.Type("/save map " + dir)
		advance := func() int64 {
			time.Sleep(3 * time.Second)
			net.Split("bob")
			time.Sleep(time.Minute)
			return bob.Read(0).Rooms[0].Saving[0].Have
		}
		first := advance()
		bob.See("map waits at")
		net.Heal()
		bob.See("Back in touch")
		second := advance()

		bob.Hub.Close()
		bob = account(t, net, state, "bob")
		if third := advance(); first == 0 || second <= first || third != second {
			t.Errorf("bob had %d, %d and %d bytes", first, second, third)
		}
		net.Heal()
		bob.See("Saved")
		expectFile(t, filepath.Join(dir, "map"), content)
		if bob.Hub.Close(); count(account(t, net, state, "bob"), "Going on") > 0 {
			t.Error("a finished save starts again")
		}
	})
}

func TestFilesGoOnlyWhereTheUserSays(t *testing.T) {
	withPair(t, func(t *testing.T, _ *cliquetest.Network, ann, bob *chattest.Host) {
		mine, content := randomFile(t, "mine", 10)
		dir := filepath.Dir(mine)
		for _, file := range [][2]string{{"../../.profile", "x"}, {"empty", ""}, {"twice", "1"}, {"twice", "22"}} {
			chattest.Check(t, ann.Share(t.Context(), chattest.Room, "", file[0], int64(len(file[1])), strings.NewReader(file[1])))
		}
		second := bob.See("twice (2 bytes)")
		for line, want := range map[string]string{
			"/save empty " + mine: "exists already", "/save empty " + dir + "/no/where": "not saved", "/save twice": "twice#" + second.File.ID,
			"/save other": "nobody has sent", "/send " + dir: "not a plain file", "/send " + dir + "/none": "not sent", "/cancel": "no such file",
		} {
			if _, err := bob.Input(t.Context(), chattest.Room, line); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q gives %v", line, err)
			}
		}
		for _, line := range []string{"/send " + mine, "/save empty " + dir, "/link", "/revoke all"} {
			if _, err := bob.Visit("cy").Input(t.Context(), chattest.Room, line); err == nil || !strings.Contains(err.Error(), "only the host") {
				t.Errorf("a visitor's %q gives %v", line, err)
			}
		}
		if err := ann.Share(t.Context(), chattest.Room, "", "huge", ann.Hub.MaxFile()+1, rand.Reader); err == nil {
			t.Error("there is no limit")
		}

		bob.Type("/save profile "+dir, "/save empty "+dir, "/save twice#"+second.File.ID+" "+dir)
		chattest.Check(t, bob.Finish(t.Context()))
		if names, _ := filepath.Glob(filepath.Join(dir, "*")); !slices.Equal(names, []string{dir + "/empty", mine, dir + "/profile", dir + "/twice"}) {
			t.Errorf("the folder holds %q", names)
		}
		expectFile(t, mine, content)
		expectFile(t, dir+"/twice", []byte("22"))
	})
}

// BenchmarkPhoto saves 2 MiB at two members over 6 Mbit/s with 10% loss, while its sender says ten lines a second.
func BenchmarkPhoto(b *testing.B) {
	var worst, worstLine time.Duration
	for b.Loop() {
		b.StopTimer()
		net := cliquetest.NewNetwork()
		path, content := randomFile(b, "photo.jpg", 2<<20)
		ann, bob, cy := chattest.Start(b, net, "ann", hub.Config{}), chattest.Start(b, net, "bob", hub.Config{}), chattest.Start(b, net, "cy", hub.Config{})
		for _, h := range []*chattest.Host{ann, bob, cy} {
			chattest.Check(b, h.Settle(b.Context()))
		}
		net.SetRate(6_000_000)
		net.SetLoss(0.1)
		b.StartTimer()

		start := time.Now()
		ann.Type("/send " + path)
		for _, h := range []*chattest.Host{bob, cy} {
			h.See("shares")
			h.Type("/save photo.jpg " + path + me(h).Nick)
		}
		for tick := time.Tick(100 * time.Millisecond); count(bob, "Saved")+count(cy, "Saved") < 2; <-tick {
			line, typed := rand.Text(), time.Now()
			ann.Type(line)
			bob.See(line)
			cy.See(line)
			worstLine = max(worstLine, time.Since(typed))
		}
		worst = max(worst, time.Since(start))

		b.StopTimer()
		expectFile(b, path+"bob", content)
		for _, h := range []*chattest.Host{ann, bob, cy} {
			h.Hub.Close()
		}
		b.StartTimer()
	}
	b.ReportMetric(worst.Seconds(), "worst-s")
	b.ReportMetric(worstLine.Seconds(), "worst-line-s")
}
