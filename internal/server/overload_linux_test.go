package server_test

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestRunningOutOfDescriptorsGives503AndRecovers(t *testing.T) {
	// The limit is the whole process's. A subtest runs in parallel only with its siblings.
	t.Run("alone", func(t *testing.T) {
		r := newRig(t)
		session := r.radio.open()
		var usual unix.Rlimit
		if unix.Getrlimit(unix.RLIMIT_NOFILE, &usual) != nil || unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Max: usual.Max}) != nil {
			t.Fatal("cannot lower the limit of open files")
		}
		restore := func() { _ = unix.Setrlimit(unix.RLIMIT_NOFILE, &usual) } // it was in force before
		defer restore()
		r.lacksPorts("too many open files")
		session.quiet()
		restore()
		r.holds(1)
		r.talk().flows()
	})
}
