package stack

import (
	"bufio"
	"bytes"
	"net"
	"testing"
	"time"
)

// A standby that has taken a peer's address knows nothing of our connection, and resets it.
func TestRequestIsRepeatedOnceAfterAReset(t *testing.T) {
	s, owner := serve(t, Listener{TCP, loopback})
	peer, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(loopback))
	if err != nil || peer.SetDeadline(time.Now().Add(patience)) != nil {
		t.Fatal(err)
	}
	defer peer.Close()
	accept := func() stream {
		c, err := peer.AcceptTCP()
		if err != nil || c.SetDeadline(time.Now().Add(patience)) != nil || c.SetLinger(0) != nil { // so Close resets it
			t.Fatal(err)
		}
		t.Cleanup(func() { c.Close() })
		return stream{c, t, bufio.NewReader(c)}
	}
	statuses := make(chan int, 3)
	send := func() { go func() { statuses <- ask(s, owner, "sip:"+peer.Addr().String()+";transport=tcp").Status }() }
	answer := func(c stream, request []byte) {
		_, headers, _ := bytes.Cut(request, []byte("\r\n"))
		c.send("SIP/2.0 200 OK\r\n" + string(headers))
		if status := <-statuses; status != 200 {
			t.Fatalf("got %d", status)
		}
	}
	send()
	old := accept()
	answer(old, readFrame(old.r).data)

	send()
	lost := readFrame(old.r).data
	old.Close()
	next := accept()
	if again := readFrame(next.r).data; !bytes.Equal(again, lost) {
		t.Fatalf("after\n%s\ncomes\n%s", lost, again)
	}
	answer(next, lost)

	send()
	readFrame(next.r)
	next.Close()
	last := accept()
	readFrame(last.r)
	last.Close()
	if status := <-statuses; status != 503 {
		t.Fatalf("after two resets, got %d", status)
	}
}
