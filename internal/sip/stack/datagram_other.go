//go:build !linux

package stack

import (
	"errors"
	"net"
	"net/netip"
)

func (s *Stack) readDatagrams(l *listener) {
	buffer := make([]byte, MaxMessageSize)
	for {
		switch n, source, err := l.udp.ReadFromUDPAddrPort(buffer); {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			s.backOff(l, err)
		default:
			s.receiveDatagram(path{stack: s, listener: l, remote: plain(source)}, buffer[:n])
		}
	}
}

func (l *listener) writeDatagram(data []byte, to netip.AddrPort) error {
	_, err := l.udp.WriteToUDPAddrPort(data, to)
	return err
}
