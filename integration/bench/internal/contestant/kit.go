package contestant

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

//go:embed peers
var sources embed.FS

const (
	module     = "github.com/clique-mesh/clique"
	jgroupsJar = "/usr/share/java/jgroups.jar"
)

// ErrMissing means that a peer, or a tool that its driver needs, is not installed.
var ErrMissing = errors.New("not installed")

// A recipe makes one program in the kit's folder.
type recipe struct {
	install string   // the Debian packages that provide needs
	needs   []string // commands, or files by absolute path
	build   []string // a command, in which $KIT stands for the folder
}

var (
	goDriver = &recipe{build: []string{"go", "build", "-o", "$KIT/driver", module + "/integration/bench/internal/driver"}}
	recipes  = map[Kind]*recipe{
		Pipe: {build: []string{"go", "build", "-o", "$KIT/clique", module + "/cmd/clique"}},
		JGroups: {
			install: "libjgroups-java default-jdk-headless",
			needs:   []string{jgroupsJar, "java", "javac"},
			build:   []string{"javac", "-cp", jgroupsJar, "-d", "$KIT", "$KIT/peers/JGroupsDriver.java"},
		},
		Corosync: {
			install: "corosync libcpg-dev gcc",
			needs:   []string{"corosync", "/usr/include/corosync/cpg.h", "gcc"},
			build:   []string{"gcc", "-O2", "-o", "$KIT/corosync-driver", "$KIT/peers/driver.c", "$KIT/peers/corosync.c", "-lcpg"},
		},
		NORM: {
			install: "libnorm-dev g++",
			needs:   []string{"/usr/include/normApi.h", "gcc", "g++"},
			build:   []string{"gcc", "-O2", "-o", "$KIT/norm-driver", "$KIT/peers/driver.c", "$KIT/peers/norm.cc", "-lnorm"},
		},
	}
)

// A Kit is a folder of built programs.
type Kit struct {
	dir   string
	built map[*recipe]error
}

// NewKit empties dir and makes it a kit.
func NewKit(dir string) (*Kit, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	if err := os.RemoveAll(dir); err != nil {
		return nil, err
	}
	return &Kit{dir: dir, built: map[*recipe]error{}}, os.CopyFS(dir, sources)
}

// Build compiles what k needs, once. The working directory must be in the module.
func (kit *Kit) Build(ctx context.Context, k Kind) error {
	r, ok := recipes[k]
	if !ok {
		r = goDriver
	}
	if _, done := kit.built[r]; !done {
		kit.built[r] = r.make(ctx, kit.dir)
	}
	return kit.built[r]
}

func (r *recipe) make(ctx context.Context, dir string) error {
	for _, need := range r.needs {
		if !installed(need) {
			return fmt.Errorf("%s is %w (apt-get install %s)", need, ErrMissing, r.install)
		}
	}
	var argv []string
	for _, arg := range r.build {
		argv = append(argv, strings.Replace(arg, "$KIT", dir, 1))
	}
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", strings.Join(argv, " "), err, out)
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
