package stack

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"example.org/mcptt/internal/rawio"
)

// writeNow returns how much of data a socket took.
func writeNow(fd uintptr, data []byte) int {
	n, _ := rawio.Call(unix.SYS_WRITE, int(fd), unsafe.Pointer(unsafe.SliceData(data)), len(data))
	return n
}
