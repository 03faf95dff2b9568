package netns

import (
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// Do runs f on the calling goroutine, inside the host. Sockets that f opens and
// processes that it starts stay there. Goroutines that it starts are outside, so
// a server that opens sockets as it goes needs [Host.Command].
func (h *Host) Do(f func() error) error {
	inside, err := os.Open(h.path())
	if err != nil {
		return err
	}
	defer inside.Close()

	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	outside, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		return err
	}
	defer outside.Close()

	if err := unix.Setns(int(inside.Fd()), unix.CLONE_NEWNET); err != nil {
		return fmt.Errorf("enter %s: %w", h.Name, err)
	}
	defer func() {
		if err := unix.Setns(int(outside.Fd()), unix.CLONE_NEWNET); err != nil {
			panic(fmt.Sprintf("a thread cannot leave %s: %v", h.Name, err))
		}
	}()
	return f()
}
