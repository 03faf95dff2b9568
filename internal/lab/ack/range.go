package ack

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// Range is the ports from First to Last of one address. Port 0 alone asks for
// a free port.
type Range struct {
	Addr        netip.Addr
	First, Last uint16
}

// UnmarshalText reads HOST:PORT or HOST:PORT-PORT.
func (r *Range) UnmarshalText(text []byte) error {
	host, ports, err := net.SplitHostPort(string(text))
	if err != nil {
		return fmt.Errorf("%q is not HOST:PORT or HOST:PORT-PORT", text)
	}
	if host == "localhost" {
		host = "127.0.0.1"
	}
	addr, err := netip.ParseAddr(host)
	if err != nil {
		return fmt.Errorf("%q is not an IP address", host)
	}
	from, to, isRange := strings.Cut(ports, "-")
	if !isRange {
		to = from
	}
	first, firstErr := strconv.ParseUint(from, 10, 16)
	last, lastErr := strconv.ParseUint(to, 10, 16)
	if firstErr != nil || lastErr != nil || first > last || first == 0 && last > 0 {
		return fmt.Errorf("%q is not a port, or a rising range of ports from 1 to 65535", ports)
	}
	*r = Range{addr, uint16(first), uint16(last)}
	return nil
}

func (r Range) String() string {
	s := netip.AddrPortFrom(r.Addr, r.First).String()
	if r.Last != r.First {
		s += "-" + strconv.Itoa(int(r.Last))
	}
	return s
}
