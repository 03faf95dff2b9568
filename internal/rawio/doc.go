// Package rawio makes system calls that cannot block, without telling Go's
// scheduler. On a server that is mostly idle, each ordinary call wakes the
// runtime's monitor thread, which costs more than the call. Only Linux has it.
package rawio
