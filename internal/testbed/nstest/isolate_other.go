//go:build !linux

package nstest

import "errors"

func isolate() error { return errors.New("only Linux has them") }
