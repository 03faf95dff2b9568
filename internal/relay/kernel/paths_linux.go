package kernel

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"
)

const maxKnownPaths = 1024

// path is how the host would send to a peer from our socket.
type path struct {
	source  netip.Addr
	ifindex uint32
	mtu     uint32
	local   bool // the peer is on this host
}

func (p path) usable() bool { return p.mtu > 0 && p.source.IsValid() }

// way is from the address of our socket to a peer's.
type way struct{ local, peer netip.Addr }

// paths asks the routing tables. The program cannot: bpf_fib_lookup answers only
// on a host that forwards IP.
type paths struct {
	netlink int
	links   map[int]linkInfo
	known   map[way]path
	reply   [4096]byte
}

func openPaths() (*paths, error) {
	fd, err := openNetlink(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	return &paths{netlink: fd, known: map[way]path{}}, nil
}

func (p *paths) close() error { return unix.Close(p.netlink) }

// reset forgets every answer. Only paths over the given links are usable.
func (p *paths) reset(links map[int]linkInfo) {
	p.links = links
	clear(p.known)
}

func (p *paths) to(h Hop) path {
	w := way{h.Local.Addr(), h.Peer.Addr()}
	found, ok := p.known[w]
	if !ok {
		if len(p.known) >= maxKnownPaths {
			clear(p.known)
		}
		if found = p.parse(w.local, p.lookUp(w.local, w.peer)); found.usable() {
			p.known[w] = found
		}
	}
	return found
}

// lookUp returns Linux's description of the route, or nothing if there is none.
func (p *paths) lookUp(local, peer netip.Addr) []byte {
	route := unix.RtMsg{Family: unix.AF_INET6, Dst_len: uint8(peer.BitLen())}
	if peer.Is4() {
		route.Family = unix.AF_INET
	}
	addresses := appendAttribute(nil, unix.RTA_DST, peer.AsSlice())
	if !local.IsUnspecified() {
		route.Src_len = uint8(local.BitLen())
		addresses = appendAttribute(addresses, unix.RTA_SRC, local.AsSlice())
	}
	body, _ := binary.Append(nil, binary.NativeEndian, route) // its size is fixed
	answer, _ := ask(p.netlink, unix.RTM_GETROUTE, append(body, addresses...), p.reply[:])
	return answer
}

func (p *paths) parse(local netip.Addr, answer []byte) (found path) {
	var route unix.RtMsg
	size, err := binary.Decode(answer, binary.NativeEndian, &route)
	found.local = route.Type == unix.RTN_LOCAL
	if err != nil || !found.local && (route.Type != unix.RTN_UNICAST || local.IsLoopback()) {
		return path{}
	}
	var routeMTU uint32
	for name, value := range attributes(answer[size:]) {
		switch name {
		case unix.RTA_OIF:
			found.ifindex = number(value)
		case unix.RTA_PREFSRC:
			found.source, _ = netip.AddrFromSlice(value)
		case unix.RTA_ENCAP:
			return path{} // the program would skip the encapsulation
		case unix.RTA_METRICS:
			for metric, value := range attributes(value) {
				if metric == unix.RTAX_MTU {
					routeMTU = number(value)
				}
			}
		}
	}
	if !local.IsUnspecified() {
		found.source = local
	}
	if found.mtu = p.links[int(found.ifindex)].mtu; routeMTU > 0 {
		found.mtu = min(found.mtu, routeMTU)
	}
	return found
}
