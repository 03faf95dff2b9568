package stack

import (
	"bytes"
	"slices"
	"testing"
)

func TestJoinedWritesKeepEveryOctetInOrder(t *testing.T) {
	var queue []queued
	var want, got []byte
	for i, size := range []int{2, 900, maxWrite - 902, 1, maxWrite + 1, 5, 7} {
		data := bytes.Repeat([]byte{byte(i)}, size)
		queue, want = append(queue, queued{data: data}), append(want, data...)
	}
	var writes []int
	for len(queue) > 0 {
		data, messages := join(queue)
		got, writes, queue = append(got, data...), append(writes, messages), queue[messages:]
	}
	if !bytes.Equal(got, want) || !slices.Equal(writes, []int{3, 1, 1, 2}) {
		t.Errorf("%d of %d octets, in writes of %v messages", len(got), len(want), writes)
	}
}
