package testenv

import (
	"testing"

	"golang.org/x/sys/unix"
)

// MountBPFFS returns an empty BPF file system, which ends with the test, as does
// all that is pinned in it.
func MountBPFFS(t testing.TB) string {
	t.Helper()
	NeedRoot(t)
	dir := t.TempDir()
	if err := unix.Mount("bpf", dir, "bpf", 0, ""); err != nil {
		Missing(t, "a BPF file system: "+err.Error())
	}
	t.Cleanup(func() {
		if err := unix.Unmount(dir, unix.MNT_DETACH); err != nil {
			t.Errorf("unmount %s: %v", dir, err)
		}
	})
	return dir
}
