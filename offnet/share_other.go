//go:build !unix

package offnet

import (
	"errors"
	"syscall"
)

// sharePort fails, so that a [Station] at least can be built for any system.
func sharePort(_, _ string, _ syscall.RawConn) error { return errors.ErrUnsupported }
