package netns

import (
	"errors"
	"fmt"
	"net/netip"
)

// Bridge is the interface of a LAN's switch.
const Bridge = "lan"

// LAN is some hosts on one bridge, which has a namespace of its own. Each has
// [PeerLink], no route, and of IPv6 only a link-local address.
type LAN struct {
	Switch *Host
	Hosts  []*Host
}

// NewLAN builds a LAN of up to 254 hosts. The caller closes it.
func NewLAN(hosts int) (*LAN, error) {
	name := uniqueName()
	l := &LAN{Switch: &Host{Name: name + "-switch"}}
	for i := 1; i <= hosts; i++ {
		l.Hosts = append(l.Hosts, &Host{
			Name: fmt.Sprint(name, "-", i), IPv4: netip.AddrFrom4([4]byte{192, 0, 2, byte(i)}), IPv6: netip.MustParseAddr(fmt.Sprintf("fe80::%x", i)),
		})
	}
	if err := l.build(); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func (l *LAN) all() []*Host { return append([]*Host{l.Switch}, l.Hosts...) }

func (l *LAN) build() error {
	if err := create(l.all()); err != nil {
		return err
	}
	// Without snooping it floods multicast, as a radio channel does.
	err := l.Switch.IP("link add "+Bridge+" type bridge mcast_snooping 0", "link set "+Bridge+" up")
	for i, h := range l.Hosts {
		port := fmt.Sprint("port", i)
		err = errors.Join(err,
			l.Switch.IP(fmt.Sprintf("link add %s master %s type veth peer name %s netns %s", port, Bridge, PeerLink, h.Name), "link set "+port+" up"),
			h.IP("link set "+PeerLink+" addrgenmode none", fmt.Sprintf("address add %s/24 dev %s", h.IPv4, PeerLink),
				fmt.Sprintf("address add %s/64 dev %s nodad", h.IPv6, PeerLink), "link set "+PeerLink+" up"))
	}
	return err
}

// Close removes the namespaces.
func (l *LAN) Close() error { return remove(l.all()) }
