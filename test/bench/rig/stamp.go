//go:build linux

package rig

import (
	"errors"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// StampDelay is how long to wait after [AskForStamps]. The kernel starts to
// stamp in the background, and until then gives the time of reading instead.
const StampDelay = 50 * time.Millisecond

// Stamp is the control message in which the kernel says when a packet met an interface.
type Stamp struct {
	header unix.Cmsghdr
	at     unix.Timespec
}

// AskForStamps has a socket's packets come with a [Stamp]. Until it is closed,
// the kernel reads the clock for every packet of the machine.
func AskForStamps(socket int) error {
	return unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1)
}

// Bytes returns the stamp as a buffer for control messages.
func (s *Stamp) Bytes() []byte { return unsafe.Slice((*byte)(unsafe.Pointer(s)), unsafe.Sizeof(*s)) }

// Take returns the time, once, so that no packet gets that of another.
func (s *Stamp) Take() (time.Time, error) {
	if s.header.Level != unix.SOL_SOCKET || s.header.Type != unix.SCM_TIMESTAMPNS {
		return time.Time{}, errors.New("a packet came without a timestamp")
	}
	s.header = unix.Cmsghdr{}
	return time.Unix(s.at.Unix()), nil
}
