package store

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"example.org/mcptt/internal/testenv"
)

func TestFileOnAFullDisk(t *testing.T) {
	testenv.NeedRoot(t)
	dir := t.TempDir()
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, "size=2m"); err != nil {
		testenv.Missing(t, "a tmpfs: "+err.Error())
	}
	t.Cleanup(func() { must(t, unix.Unmount(dir, 0)) })
	path, ballast := filepath.Join(dir, "store"), filepath.Join(dir, "ballast")
	fill := func() { wantError(t, os.WriteFile(ballast, make([]byte, 3<<20), 0o600), unix.ENOSPC) }

	fill()
	_, err := openPath(path)
	wantError(t, err, unix.ENOSPC, path, "the disk is full")
	if left, _ := filepath.Glob(path + "*"); left != nil {
		t.Errorf("it left %q", left)
	}
	must(t, os.Remove(ballast))
	s := open(t, "file:"+path, Options{})
	write(t, s, users(0, 100, 1300))

	fill()
	for range 3 {
		wantError(t, s.Write(t.Context(), users(0, 200, 1000).records()), unix.ENOSPC, path, "the disk is full")
		wantContents(t, s, users(0, 100, 1300))
	}
	must(t, s.Close())
	s = open(t, "file:"+path, Options{}) // the new epoch fits in a free page
	wantContents(t, s, users(0, 100, 1300))
	wantError(t, s.Write(t.Context(), users(0, 200, 1000).records()), unix.ENOSPC)

	must(t, os.Remove(ballast))
	write(t, s, users(0, 200, 1000))
	must(t, s.Close())
	wantContents(t, open(t, "file:"+path, Options{}), users(0, 200, 1000))
}

func TestFileWithoutPermission(t *testing.T) {
	path, _ := fixture(t)
	must(t, os.Chmod(path, 0o400))
	must(t, os.Chmod(filepath.Dir(path), 0o500))
	defer os.Chmod(filepath.Dir(path), 0o700) //nolint:errcheck // the removal would say so
	if os.Geteuid() == 0 {
		runtime.LockOSThread() // for good, so that the thread ends with the test
		const nobody = 65534
		must(t, unix.Setfsuid(nobody))
		defer unix.Setfsuid(0) //nolint:errcheck // it reports no error
	}
	for _, path := range []string{path, path + "2"} {
		_, err := openPath(path)
		wantError(t, err, os.ErrPermission, path, "write to the store and its directory")
	}
}

func TestFileIsNotResident(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store")
	check := func(after string) {
		_, mapping, _ := bytes.Cut(read(t, "/proc/self/smaps"), []byte(path+"\n"))
		_, rss, _ := bytes.Cut(mapping, []byte("\nRss:"))
		var kB int
		if _, err := fmt.Sscan(string(rss), &kB); err != nil || kB > 128 {
			t.Errorf("after %s, %d kB of the file are resident (%v)", after, kB, err)
		}
	}
	s, want := open(t, "file:"+path, Options{}), users(0, 3000, 1300)
	write(t, s, want)
	write(t, s, want)
	check("Write")
	must(t, s.Close())
	s = open(t, "file:"+path, Options{})
	check("Open")
	wantContents(t, s, want)
	check("Load")
}
