//go:build !linux

package rig

import (
	"errors"
	"os"
	"os/exec"
)

var errNotLinux = errors.New("network namespaces need Linux: run this in a Linux virtual machine")

// Enter fails on this system.
func Enter() error { return errNotLinux }

// Pause fails on this system.
func Pause(*os.Process) error { return errNotLinux }

// Resume fails on this system.
func Resume(*os.Process) error { return errNotLinux }

// Kill fails on this system.
func Kill(*os.Process) error { return errNotLinux }

func threadID() int                    { return -1 }
func unshareNetwork() error            { return errNotLinux }
func tieToThread(*exec.Cmd)            {}
func openTap(string) (*os.File, error) { return nil, errNotLinux }
