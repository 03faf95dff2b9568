//go:build unix

package offnet

import (
	"errors"
	"syscall"
)

// sharePort lets the unicast socket of MONP share its port with the groups' sockets.
func sharePort(_, _ string, conn syscall.RawConn) error {
	var err error
	failure := conn.Control(func(fd uintptr) { err = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1) })
	return errors.Join(failure, err)
}
