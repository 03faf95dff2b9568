//go:build linux

// Package harness runs the built programs and their peers, for the end-to-end
// tests and the benchmark.
package harness

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strings"
)

// Host is where programs run: a namespace of package netns, or [Here].
type Host interface {
	Command(ctx context.Context, program string, args ...string) *exec.Cmd
	// Do runs f so that the sockets which it opens are the host's.
	Do(f func() error) error
}

// Here is the caller's own network namespace.
type Here struct{}

// Command implements [Host].
func (Here) Command(ctx context.Context, program string, args ...string) *exec.Cmd {
	return exec.CommandContext(ctx, program, args...)
}

// Do implements [Host].
func (Here) Do(f func() error) error { return f() }

// readNet reads a file of the host's /proc/net.
func readNet(host Host, name string) (data []byte, err error) {
	err = host.Do(func() (err error) {
		data, err = os.ReadFile("/proc/thread-self/net/" + name)
		return err
	})
	return data, err
}

// Listening fails unless a socket of the host waits for "udp" or "tcp" at an
// IPv4 address. Unlike a probe, it sends the program nothing.
func Listening(host Host, transport string, at netip.AddrPort) error {
	sockets, err := readNet(host, transport)
	entry := fmt.Appendf(nil, " %08X:%04X 00000000:0000", binary.NativeEndian.Uint32(at.Addr().AsSlice()), at.Port())
	if err == nil && !bytes.Contains(sockets, entry) {
		return fmt.Errorf("nothing listens on %s://%s", transport, at)
	}
	return err
}

// Datagrams returns how many the host's programs have read and sent, by UDP over IPv4.
func Datagrams(host Host) (read, sent int, err error) {
	snmp, err := readNet(host, "snmp")
	if err != nil {
		return 0, 0, err
	}
	_, row, _ := strings.Cut(string(snmp), "\nUdp: ") // the names
	_, row, _ = strings.Cut(row, "\nUdp: ")
	var noPorts, faulty int
	if _, err := fmt.Sscan(row, &read, &noPorts, &faulty, &sent); err != nil {
		return 0, 0, fmt.Errorf("read the UDP counters of /proc/net/snmp: %w", err)
	}
	return read, sent, nil
}
