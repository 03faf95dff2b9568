package config

import (
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"example.org/mcptt/internal/yamlfile"
)

const (
	sipPort  = 5060
	tlsPort  = 5061
	minPorts = 8
)

var (
	// The last label has a letter, so that 10.0.0.256 is no host name.
	hostName  = regexp.MustCompile(`^([\w-]{1,63}\.)*[\w-]*[A-Za-z][\w-]*\.?$`)
	portRange = regexp.MustCompile(`^(\d+) *[-–] *(\d+)$`)
)

func parseAddr(s string) (netip.Addr, error) {
	bare := s
	if strings.HasPrefix(s, "[") && strings.HasSuffix(s, "]") {
		bare = s[1 : len(s)-1]
	}
	addr, err := netip.ParseAddr(bare)
	switch {
	case err != nil:
		return netip.Addr{}, yamlfile.Bad(s, `is not an IP address: write one such as 192.0.2.1 or "2001:db8::1", with no name, port or prefix length`)
	case addr.Zone() != "":
		return netip.Addr{}, yamlfile.Bad(s, "has a zone, which SIP and SDP cannot carry: use an address that is not link-local")
	}
	return addr.Unmap(), nil
}

// parseLocalAddr reads an address to bind.
func parseLocalAddr(s string) (netip.Addr, error) {
	addr, err := parseAddr(s)
	if addr.IsMulticast() || addr == netip.AddrFrom4([4]byte{255, 255, 255, 255}) {
		return netip.Addr{}, yamlfile.Bad(s, "is a multicast or broadcast address: write an address of this server")
	}
	return addr, err
}

// parseReachableAddr reads an address to give to peers.
func parseReachableAddr(s string) (netip.Addr, error) {
	addr, err := parseLocalAddr(s)
	if addr.IsUnspecified() {
		return netip.Addr{}, yamlfile.Bad(s, "is no address that a peer can send to: write the one at which peers reach this server")
	}
	return addr, err
}

func isHostName(s string) bool { return len(s) <= 253 && hostName.MatchString(s) }

func parseHost(s string) (string, error) {
	if isHostName(s) {
		return strings.ToLower(s), nil
	}
	if _, err := netip.ParseAddr(strings.Trim(s, "[]")); err != nil {
		return "", yamlfile.Bad(s, "is not a host name or an IP address: write one, with no scheme or port")
	}
	addr, err := parseReachableAddr(s)
	return addr.String(), err
}

func parsePrefix(s string) (netip.Prefix, error) {
	if addr, err := parseAddr(s); err == nil {
		if addr.IsUnspecified() {
			return netip.Prefix{}, yamlfile.Bad(s, "matches no peer: write %q if you mean every address", netip.PrefixFrom(addr, 0))
		}
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	p, err := netip.ParsePrefix(s)
	if err != nil {
		return netip.Prefix{}, yamlfile.Bad(s, "is not an IP address or a range: write one such as 192.0.2.1 or 192.0.2.0/24")
	}
	// Guessing here would trust too many peers or too few.
	if p != p.Masked() {
		return netip.Prefix{}, yamlfile.Bad(s, "has bits set past its prefix length: write %s for the range, or %s for the one address", p.Masked(), p.Addr())
	}
	if p.Addr().Is4In6() {
		p = netip.PrefixFrom(p.Addr().Unmap(), p.Bits()-96)
	}
	return p, nil
}

func parseListener(s string) (Listener, error) {
	transport, rest, ok := strings.Cut(s, "://")
	port := sipPort
	switch transport = strings.ToLower(transport); {
	case ok && transport == "tls":
		port = tlsPort
	case !ok || transport != "udp" && transport != "tcp":
		return Listener{}, yamlfile.Bad(s, "does not start with udp://, tcp:// or tls://: write it as in udp://127.0.0.1:5060")
	}
	if strings.LastIndex(rest, ":") <= strings.LastIndex(rest, "]") {
		rest += ":" + strconv.Itoa(port)
	}
	addrPort, err := netip.ParseAddrPort(rest)
	if err != nil {
		return Listener{}, yamlfile.Bad(s, `has no IP address with a port from 0 to 65535: write it as in %[1]s://127.0.0.1:5060 or "%[1]s://[::1]:5060"`, transport)
	}
	addr, err := parseLocalAddr(addrPort.Addr().String())
	return Listener{Transport: transport, Addr: netip.AddrPortFrom(addr, addrPort.Port())}, err
}

func parseHostPort(s string) (string, error) {
	host, digits, err := net.SplitHostPort(s)
	port, portErr := strconv.ParseUint(digits, 10, 16)
	_, addrErr := netip.ParseAddr(host)
	if err != nil || portErr != nil || host != "" && addrErr != nil && !isHostName(host) {
		return "", yamlfile.Bad(s, `is not a host with a port from 0 to 65535: write it as in 127.0.0.1:9380 or "[::1]:9380"`)
	}
	return net.JoinHostPort(strings.ToLower(host), strconv.FormatUint(port, 10)), nil
}

func parsePortRange(s string) (PortRange, error) {
	m := portRange.FindStringSubmatch(s)
	if m == nil {
		return PortRange{}, yamlfile.Bad(s, "is not a range of ports: write it as in 20000-29999")
	}
	first, firstErr := strconv.ParseUint(m[1], 10, 16)
	last, lastErr := strconv.ParseUint(m[2], 10, 16)
	switch {
	case firstErr != nil || lastErr != nil || first == 0 || last == 0:
		return PortRange{}, yamlfile.Bad(s, "has a port that does not exist: use 1 to 65535")
	case first > last:
		return PortRange{}, yamlfile.Bad(s, "runs backwards: write %d-%d", last, first)
	case last-first+1 < minPorts:
		return PortRange{}, yamlfile.Bad(s, "is too small: give it at least %d ports", minPorts)
	}
	return PortRange{First: uint16(first), Last: uint16(last)}, nil
}
