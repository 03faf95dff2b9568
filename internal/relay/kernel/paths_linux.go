package kernel

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"
)

const (
	loopbackIndex = 1
	maxKnownPaths = 1024
)

// path is how the host would send to a peer from our socket.
type path struct {
	source  netip.Addr
	ifindex uint32
	mtu     uint32
	local   bool // the peer is on this host
}

func (p path) usable() bool { return p.mtu > 0 && p.source.IsValid() }

// paths asks the routing tables. The program cannot: bpf_fib_lookup answers only
// on a host that forwards IP.
type paths struct {
	address netip.Addr
	netlink int
	links   map[int]linkInfo
	known   map[netip.Addr]path
	reply   [4096]byte
}

func openPaths(address netip.Addr) (*paths, error) {
	fd, err := openNetlink()
	if err != nil {
		return nil, err
	}
	return &paths{address: address, netlink: fd, known: map[netip.Addr]path{}}, nil
}

func (p *paths) close() error { return unix.Close(p.netlink) }

// reset forgets every answer.
func (p *paths) reset(links map[int]linkInfo) {
	p.links = links
	clear(p.known)
}

func (p *paths) to(peer netip.Addr) path {
	found, ok := p.known[peer]
	if !ok {
		if len(p.known) >= maxKnownPaths {
			clear(p.known)
		}
		if found = p.parse(p.ask(peer)); found.usable() {
			p.known[peer] = found
		}
	}
	return found
}

// ask returns the body of the answer, or nothing. Linux has answered by the time
// that the request is written.
func (p *paths) ask(peer netip.Addr) []byte {
	route := unix.RtMsg{Family: unix.AF_INET6, Dst_len: uint8(peer.BitLen())}
	if peer.Is4() {
		route.Family = unix.AF_INET
	}
	body := appendAttribute(nil, unix.RTA_DST, peer.AsSlice())
	if !p.address.IsUnspecified() {
		route.Src_len = uint8(p.address.BitLen())
		body = appendAttribute(body, unix.RTA_SRC, p.address.AsSlice())
	}
	request, err := binary.Append(nil, binary.NativeEndian, struct {
		unix.NlMsghdr
		unix.RtMsg
	}{unix.NlMsghdr{Len: uint32(unix.SizeofNlMsghdr + unix.SizeofRtMsg + len(body)), Type: unix.RTM_GETROUTE, Flags: unix.NLM_F_REQUEST}, route})
	if err != nil {
		return nil
	}
	if _, err := unix.Write(p.netlink, append(request, body...)); err != nil {
		return nil
	}
	n, err := unix.Read(p.netlink, p.reply[:])
	if err != nil || n < unix.SizeofNlMsghdr || binary.NativeEndian.Uint16(p.reply[4:]) != unix.RTM_NEWROUTE {
		return nil
	}
	return p.reply[unix.SizeofNlMsghdr:n]
}

func (p *paths) parse(answer []byte) (found path) {
	var route unix.RtMsg
	size, err := binary.Decode(answer, binary.NativeEndian, &route)
	found.local = route.Type == unix.RTN_LOCAL
	if err != nil || !found.local && (route.Type != unix.RTN_UNICAST || p.address.IsLoopback()) {
		return path{}
	}
	var routeMTU uint32
	for name, value := range attributes(answer[size:]) {
		switch name {
		case unix.RTA_OIF:
			found.ifindex = binary.NativeEndian.Uint32(value)
		case unix.RTA_PREFSRC:
			found.source, _ = netip.AddrFromSlice(value)
		case unix.RTA_ENCAP:
			return path{} // the program would skip the encapsulation
		case unix.RTA_METRICS:
			for metric, value := range attributes(value) {
				if metric == unix.RTAX_MTU {
					routeMTU = binary.NativeEndian.Uint32(value)
				}
			}
		}
	}
	if !p.address.IsUnspecified() {
		found.source = p.address
	}
	if found.mtu = p.links[int(found.ifindex)].mtu; routeMTU > 0 {
		found.mtu = min(found.mtu, routeMTU)
	}
	return found
}
