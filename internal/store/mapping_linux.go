package store

import "golang.org/x/sys/unix"

// dropMapped has the kernel forget which pages of a read-only mapping were touched.
func dropMapped(address uintptr, size int64) {
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, address, uintptr(size), unix.MADV_DONTNEED) // only advice
}
