//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// A kernel is the part of a Debian package that the guest needs, unpacked.
type kernel struct{ root, version string }

func (k kernel) image() string { return filepath.Join(k.root, "boot", "vmlinuz-"+k.version) }

var kernelName = regexp.MustCompile(`linux-image-(\d[^\s_]*)`)

// unpackKernel keeps its work in the user's cache. With no file, it fetches the current package.
func unpackKernel(ctx context.Context, file string) (k kernel, err error) {
	name := filepath.Base(file)
	if file == "" {
		if name, err = run(ctx, "", "apt-cache", "depends", "linux-image-amd64"); err != nil {
			return k, fmt.Errorf("cannot find Debian's kernel; run apt-get update, or give -kernel: %w", err)
		}
	}
	match := kernelName.FindStringSubmatch(name)
	if match == nil {
		return k, errors.New("-kernel must name a package such as linux-image-6.1.0-40-amd64_6.1.153-1_amd64.deb")
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return k, err
	}
	k = kernel{filepath.Join(cache, "clique-wifi", match[0]), match[1]}
	if _, err := os.Stat(k.image()); err == nil {
		return k, nil
	}
	if err := os.MkdirAll(filepath.Dir(k.root), 0o755); err != nil {
		return k, err
	}
	work, err := os.MkdirTemp(filepath.Dir(k.root), "unpack")
	if err != nil {
		return k, err
	}
	defer os.RemoveAll(work)
	fmt.Fprintf(os.Stderr, "unpacking %s into %s\n", match[0], k.root)
	fetch := `apt-get download -qq "$1" && mv ./*.deb kernel.deb`
	if file != "" {
		fetch = `ln -s "$2" kernel.deb`
		if file, err = filepath.Abs(file); err != nil {
			return k, err
		}
	}
	// Newer packages keep their modules under /usr.
	script := fetch + ` && mkdir root && dpkg-deb --fsys-tarfile kernel.deb |
		tar -x -C root --transform 's,^\./usr/,./,' --wildcards '*/vmlinuz-*' '*/modules.*' '*/mac80211_hwsim.ko*' \
			'*/kernel/net/*' '*/kernel/crypto/*' '*/kernel/lib/*' '*/kernel/drivers/virtio/*' && depmod -b root "$3"`
	if _, err := run(ctx, work, "sh", "-c", script, "sh", match[0], file, k.version); err != nil {
		return k, err
	}
	return k, os.Rename(filepath.Join(work, "root"), k.root)
}

// modules returns the files, relative to the root, that it takes to load these modules.
func (k kernel) modules(ctx context.Context, names ...string) ([]string, error) {
	out, err := run(ctx, "", append([]string{"modprobe", "-d", k.root, "-S", k.version, "--show-depends", "-a"}, names...)...)
	var files []string
	for line := range strings.Lines(out) {
		if f := strings.Fields(line); len(f) > 1 && f[0] == "insmod" {
			files = append(files, strings.TrimPrefix(f[1], k.root))
		}
	}
	return files, err
}
