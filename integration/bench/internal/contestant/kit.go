package contestant

import (
	"archive/zip"
	"cmp"
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

//go:embed peers
var sources embed.FS

// DebianJGroups is where Debian's package puts the jar.
const DebianJGroups = "/usr/share/java/jgroups.jar"

// ErrMissing means that a peer, or a tool that its driver needs, is not installed.
var ErrMissing = errors.New("not installed")

// Sources say which versions of the contestants a kit holds.
type Sources struct {
	Tree    string // of Clique; by default the module of the working directory
	JGroups string // the absolute path of a jar
}

// A Kit is a folder of built programs.
type Kit struct {
	dir   string
	from  Sources
	built map[string]error // by build command
}

// NewKit empties dir and makes it a kit.
func NewKit(dir string, from Sources) (*Kit, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	if err := os.RemoveAll(dir); err != nil {
		return nil, err
	}
	return &Kit{dir: dir, from: from, built: map[string]error{}}, os.CopyFS(dir, sources)
}

// Clique returns the path of the clique command, which [Pipe] builds.
func (kit *Kit) Clique() string { return kit.path("clique") }

func (kit *Kit) path(name string) string { return filepath.Join(kit.dir, name) }

// A recipe makes one program in the kit's folder.
type recipe struct {
	install string   // the Debian packages that provide needs
	needs   []string // commands, or files by absolute path
	build   []string // a command
}

func (kit *Kit) recipe(k Kind) recipe {
	goBuild := func(pkg string) recipe {
		const module = "github.com/clique-mesh/clique/"
		return recipe{build: []string{"go", "build", "-C", cmp.Or(kit.from.Tree, "."), "-buildvcs=false", "-o", kit.dir, module + pkg}}
	}
	switch k {
	case Pipe:
		return goBuild("cmd/clique")
	case JGroups:
		jar := kit.from.JGroups
		return recipe{
			install: "libjgroups-java default-jdk-headless",
			needs:   []string{jar, "java", "javac"},
			build:   []string{"javac", "-cp", jar, "-d", kit.dir, kit.path("peers/JGroupsDriver.java"), kit.path(jgroupsAdapter(jar))},
		}
	case Corosync:
		return recipe{
			install: "corosync libcpg-dev gcc",
			needs:   []string{"corosync", "/usr/include/corosync/cpg.h", "gcc"},
			build:   []string{"gcc", "-O2", "-o", kit.path("corosync-driver"), kit.path("peers/driver.c"), kit.path("peers/corosync.c"), "-lcpg"},
		}
	case NORM:
		return recipe{
			install: "libnorm-dev g++",
			needs:   []string{"/usr/include/normApi.h", "gcc", "g++"},
			build:   []string{"gcc", "-O2", "-o", kit.path("norm-driver"), kit.path("peers/driver.c"), kit.path("peers/norm.cc"), "-lnorm"},
		}
	}
	return goBuild("integration/bench/internal/driver")
}

// jgroupsAdapter picks the source that fits a jar. JGroups 5 made Message an interface.
func jgroupsAdapter(jar string) string {
	if classes, err := zip.OpenReader(jar); err == nil { // javac reports a bad jar
		defer classes.Close()
		if _, err := fs.Stat(classes, "org/jgroups/BytesMessage.class"); err == nil {
			return "peers/jgroups5/Adapter.java"
		}
	}
	return "peers/jgroups2/Adapter.java"
}

// Build compiles what k needs, once.
func (kit *Kit) Build(ctx context.Context, k Kind) error {
	r := kit.recipe(k)
	command := strings.Join(r.build, " ")
	if _, done := kit.built[command]; !done {
		kit.built[command] = r.make(ctx)
	}
	return kit.built[command]
}

func (r recipe) make(ctx context.Context) error {
	for _, need := range r.needs {
		if !installed(need) {
			return fmt.Errorf("%s is %w (apt-get install %s)", need, ErrMissing, r.install)
		}
	}
	cmd := exec.CommandContext(ctx, r.build[0], r.build[1:]...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", strings.Join(r.build, " "), err, out)
	}
	return nil
}

func installed(need string) bool {
	var err error
	if filepath.IsAbs(need) {
		_, err = os.Stat(need)
	} else {
		_, err = exec.LookPath(need)
	}
	return err == nil
}
