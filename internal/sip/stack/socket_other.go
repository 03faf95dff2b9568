//go:build !linux

package stack

// writeNow leaves all to the connection's queue.
func writeNow(uintptr, []byte) int { return 0 }
