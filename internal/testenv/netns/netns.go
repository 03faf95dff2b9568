// Package netns builds a small network for tests and benchmarks:
//
//	client ──────────── server ──────────── controlling
//	  eth0         access    core           eth0
//	192.0.2.2   192.0.2.1    198.51.100.1   198.51.100.2
//
// Each host is a network namespace, and also has IPv6 addresses. Nothing leads
// out of the network, so fixed ports are safe in it. It needs Linux, root and
// the [Tools].
package netns

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// Tools are the programs that the package runs.
var Tools = []string{"ip", "ethtool"}

// The interfaces.
const (
	AccessLink = "access" // the server's, toward the client
	CoreLink   = "core"   // the server's, toward the controlling function
	PeerLink   = "eth0"   // the client's and the controlling function's
)

// directory is where ip keeps named namespaces.
const directory = "/var/run/netns"

// Network is three hosts. Both peers reach the server at the same addresses.
type Network struct {
	Name                        string
	Client, Server, Controlling *Host
}

// Host is one network namespace.
type Host struct {
	Name       string // as "ip netns" lists it
	IPv4, IPv6 netip.Addr
	links      []string
}

// New builds a network under a unique name. The caller closes it.
func New() (*Network, error) {
	n := Named(uniqueName())
	if err := n.build(); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func uniqueName() string {
	return fmt.Sprintf("mcptt-%d-%s", os.Getpid(), strings.ToLower(rand.Text()[:6]))
}

// Named returns a network that another process has built.
func Named(name string) *Network {
	host := func(role, ipv4, ipv6 string, links ...string) *Host {
		return &Host{name + "-" + role, netip.MustParseAddr(ipv4), netip.MustParseAddr(ipv6), links}
	}
	return &Network{
		Name:        name,
		Client:      host("client", "192.0.2.2", "2001:db8:1::2", PeerLink),
		Server:      host("server", "192.0.2.1", "2001:db8:1::1", AccessLink, CoreLink),
		Controlling: host("controlling", "198.51.100.2", "2001:db8:2::2", PeerLink),
	}
}

func (n *Network) hosts() []*Host { return []*Host{n.Client, n.Server, n.Controlling} }

func (n *Network) build() error {
	if err := create(n.hosts()); err != nil {
		return err
	}
	return errors.Join(n.join(AccessLink, n.Client), n.join(CoreLink, n.Controlling))
}

func create(hosts []*Host) error {
	for _, h := range hosts {
		if err := run(exec.Command("ip", "netns", "add", h.Name)); err != nil {
			return err
		}
		// Duplicate address detection would keep IPv6 waiting for a second.
		if err := errors.Join(h.Sysctl("net.ipv6.conf.default.accept_dad", "0"), h.IP("link set lo up")); err != nil {
			return err
		}
	}
	return nil
}

// join gives the server the address before the peer's.
func (n *Network) join(link string, peer *Host) error {
	up := func(link string, ipv4, ipv6 netip.Addr) []string {
		return []string{
			fmt.Sprintf("address add %s/24 dev %s", ipv4, link),
			fmt.Sprintf("address add %s/64 dev %s nodad", ipv6, link),
			fmt.Sprintf("link set %s up", link),
		}
	}
	ipv4, ipv6 := peer.IPv4.Prev(), peer.IPv6.Prev()
	const serverMAC, peerMAC = "02:00:00:00:00:01", "02:00:00:00:00:02"
	// With its neighbours known, a host loses no first packets and keeps their order.
	neighbours := func(link, mac string, ipv4, ipv6 netip.Addr) []string {
		return []string{
			fmt.Sprintf("neighbour add %s lladdr %s dev %s", ipv4, mac, link),
			fmt.Sprintf("neighbour add %s lladdr %s dev %s", ipv6, mac, link),
		}
	}
	return errors.Join(
		n.Server.IP(fmt.Sprintf("link add %s address %s type veth peer name %s address %s netns %s", link, serverMAC, PeerLink, peerMAC, peer.Name)),
		n.Server.IP(append(up(link, ipv4, ipv6), neighbours(link, peerMAC, peer.IPv4, peer.IPv6)...)...),
		peer.IP(append(up(PeerLink, peer.IPv4, peer.IPv6), neighbours(PeerLink, serverMAC, ipv4, ipv6)...)...),
		peer.IP("route add default via "+ipv4.String(), "route add default via "+ipv6.String()),
	)
}

// SetOffload turns checksum offload on, as it starts, or off. With it on, veth
// neither fills in nor verifies a checksum. With it off, it does both.
func (n *Network) SetOffload(on bool) (err error) {
	state := "off"
	if on {
		state = "on"
	}
	for _, h := range n.hosts() {
		for _, link := range h.links {
			err = errors.Join(err, h.Run("ethtool", "--offload", link, "rx", state, "tx", state))
		}
	}
	return err
}

// SetForwarding makes the server a plain IP router between the peers, or, as it
// starts, not.
func (n *Network) SetForwarding(on bool) error {
	value := "0"
	if on {
		value = "1"
	}
	return errors.Join(n.Server.Sysctl("net.ipv4.ip_forward", value), n.Server.Sysctl("net.ipv6.conf.all.forwarding", value))
}

// Close removes the namespaces. One lives on, nameless, until the caller has
// closed its sockets and ended its processes in it.
func (n *Network) Close() error { return remove(n.hosts()) }

func remove(hosts []*Host) (err error) {
	for _, h := range hosts {
		if _, missing := os.Stat(h.path()); missing == nil {
			err = errors.Join(err, run(exec.Command("ip", "netns", "delete", h.Name)))
		}
	}
	return err
}

func (h *Host) path() string { return filepath.Join(directory, h.Name) }

// Command is [exec.CommandContext] on the host. The process that it starts
// becomes the program, so signals and its id reach the program itself.
func (h *Host) Command(ctx context.Context, program string, args ...string) *exec.Cmd {
	return exec.CommandContext(ctx, "ip", append([]string{"netns", "exec", h.Name, program}, args...)...)
}

// Run runs a program on the host. An error includes its output.
func (h *Host) Run(program string, args ...string) error {
	return h.Do(func() error { return run(exec.Command(program, args...)) })
}

// IP runs commands of the ip program, such as "link set eth0 mtu 1280".
func (h *Host) IP(commands ...string) error {
	cmd := exec.Command("ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	if err := h.Do(func() error { return run(cmd) }); err != nil {
		return fmt.Errorf("%s: %q: %w", h.Name, commands, err)
	}
	return nil
}

// Sysctl sets one of the host's own settings, whose names start with "net.".
func (h *Host) Sysctl(name, value string) error {
	if !strings.HasPrefix(name, "net.") {
		return fmt.Errorf("%s is a setting of the whole machine", name)
	}
	return h.Do(func() error {
		return os.WriteFile("/proc/sys/"+strings.ReplaceAll(name, ".", "/"), []byte(value), 0)
	})
}

// ListenUDP opens a socket on the host. Any goroutine may use it.
func (h *Host) ListenUDP(local netip.AddrPort) (conn *net.UDPConn, err error) {
	err = h.Do(func() (err error) {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(local))
		return err
	})
	return conn, err
}

// DialContext connects from the host to an IP address and port. It fits
// http.Transport.
func (h *Host) DialContext(ctx context.Context, network, address string) (conn net.Conn, err error) {
	// A name would be resolved, and perhaps dialled, on threads outside the host.
	if _, err := netip.ParseAddrPort(address); err != nil {
		return nil, fmt.Errorf("dial from %s: %w", h.Name, err)
	}
	err = h.Do(func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

func run(cmd *exec.Cmd) error {
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", cmd, err, bytes.TrimSpace(output))
	}
	return nil
}
