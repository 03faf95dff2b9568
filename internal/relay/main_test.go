package relay

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"testing"

	"go.uber.org/goleak"

	"example.org/mcptt/internal/testenv"
	"example.org/mcptt/internal/testenv/netns"
)

// These variables tell the test binary that it has been started again.
const (
	networkVariable   = "RELAY_TEST_NETWORK"
	noNetworkVariable = "RELAY_TEST_NO_NETWORK" // why
)

// TestMain moves root into the server of a network of its own, so that the
// kernel forwarder never touches the machine's interfaces.
func TestMain(m *testing.M) {
	if os.Geteuid() == 0 && os.Getenv(networkVariable)+os.Getenv(noNetworkVariable) == "" {
		n, err := netns.New()
		if err == nil {
			os.Exit(runInside(n))
		}
		os.Setenv(noNetworkVariable, err.Error())
	}
	goleak.VerifyTestMain(m)
}

func runInside(n *netns.Network) int {
	cmd := n.Server.Command(context.Background(), os.Args[0], os.Args[1:]...)
	cmd.Env = append(os.Environ(), networkVariable+"="+n.Name)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	if err := errors.Join(cmd.Run(), n.Close()); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return 0
}

// hosts returns the network in whose server the tests run.
func hosts(t testing.TB) *netns.Network {
	t.Helper()
	testenv.NeedRoot(t)
	name := os.Getenv(networkVariable)
	if name == "" {
		testenv.Missing(t, "network namespaces: "+os.Getenv(noNetworkVariable))
	}
	return netns.Named(name)
}

func needKernel(t testing.TB) {
	t.Helper()
	if portable {
		t.Skip("this build has no kernel forwarder")
	}
	hosts(t)
}

// site is where peers run.
type site struct {
	listen  func(netip.AddrPort) (*net.UDPConn, error)
	address netip.Addr
}

func siteOn(h *netns.Host, ipVersion int) site {
	if ipVersion == 4 {
		return site{h.ListenUDP, h.IPv4}
	}
	return site{h.ListenUDP, h.IPv6}
}

// layout places the relay, its clients and its controlling functions.
type layout struct {
	server       netip.Addr
	access, core site
}

func across(t testing.TB, ipVersion int) layout {
	n := hosts(t)
	return layout{siteOn(n.Server, ipVersion).address, siteOn(n.Client, ipVersion), siteOn(n.Controlling, ipVersion)}
}
