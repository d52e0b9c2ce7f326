//go:build linux

package main

import (
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
)

const (
	module       = "github.com/clique-mesh/clique"
	cliqueBinary = "/sbin/clique"
	optionsFile  = "/options.json"
)

// The ciphers are WPA2's, which the kernel loads when it needs them.
var guestModules = []string{"mac80211_hwsim", "batman-adv", "crc32c_generic", "aes_generic", "ccm", "ctr", "cmac"}

var libraryPath = regexp.MustCompile(`(/\S+) \(0x`)

// buildImage makes the guest's whole file system in root, and packs it.
func buildImage(ctx context.Context, image, root string, k kernel, opt options) error {
	files := map[string]string{} // from the guest's path to this machine's
	for tool := range guestTools {
		path, err := exec.LookPath(tool)
		if err != nil {
			return err
		}
		files["/sbin/"+tool] = path
		libraries, err := run(ctx, "", "ldd", path)
		if err != nil {
			return err
		}
		for _, match := range libraryPath.FindAllStringSubmatch(libraries, -1) {
			files[match[1]] = match[1]
		}
	}
	modules, err := k.modules(ctx, guestModules...)
	if err != nil {
		return err
	}
	for _, name := range []string{"modules.order", "modules.builtin", "modules.builtin.modinfo"} {
		modules = append(modules, filepath.Join("/lib/modules", k.version, name))
	}
	for _, path := range modules {
		files[path] = filepath.Join(k.root, path)
	}
	programs := map[string]string{"/init": "/integration/wifi", cliqueBinary: "/cmd/clique"}
	if opt.Clique != "" {
		files[cliqueBinary] = opt.Clique
		delete(programs, cliqueBinary)
	}
	for to, from := range files {
		if err := copyFile(filepath.Join(root, to), from); err != nil {
			return err
		}
	}
	text, err := json.Marshal(opt)
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(root, optionsFile), text, 0o644); err != nil {
		return err
	}
	for to, pkg := range programs {
		if _, err := run(ctx, "", "env", "CGO_ENABLED=0", "go", "build", "-ldflags=-s", "-o", filepath.Join(root, to), module+pkg); err != nil {
			return err
		}
	}
	_, err = run(ctx, root, "sh", "-c", `depmod -b . "$1" && find . | cpio --quiet -o -H newc -R 0:0 >"$2"`, "sh", k.version, image)
	return err
}

func copyFile(to, from string) error {
	data, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(to), 0o755); err != nil {
		return err
	}
	return os.WriteFile(to, data, 0o755)
}
