package netns_test

import (
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"example.org/mcptt/internal/testenv"
	"example.org/mcptt/internal/testenv/netns"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func build(t *testing.T) *netns.Network {
	testenv.NeedRoot(t)
	for _, tool := range netns.Tools {
		testenv.NeedTool(t, tool)
	}
	n, err := netns.New()
	if err != nil {
		testenv.Missing(t, "network namespaces: "+err.Error())
	}
	t.Cleanup(func() { must(t, n.Close()) })
	return n
}

func reach(t *testing.T, from, to *netns.Host) {
	t.Helper()
	for _, address := range []netip.Addr{to.IPv4, to.IPv6} {
		target := netip.AddrPortFrom(address, 5000)
		in, err := to.ListenUDP(target)
		must(t, err)
		defer in.Close()
		out, err := from.DialContext(t.Context(), "udp", target.String())
		must(t, err)
		defer out.Close()
		_, err = out.Write([]byte("hello"))
		must(t, err)
		must(t, in.SetReadDeadline(time.Now().Add(20*time.Second)))
		_, source, err := in.ReadFrom(make([]byte, 16))
		must(t, err)
		if source.String() != out.LocalAddr().String() {
			t.Errorf("%s heard %s, want %s", target, source, out.LocalAddr())
		}
	}
}

func TestHostsReachEachOther(t *testing.T) {
	n := build(t)
	for _, peer := range []*netns.Host{n.Client, n.Controlling} {
		reach(t, peer, n.Server)
		reach(t, n.Server, peer)
	}
	must(t, n.SetForwarding(true))
	reach(t, n.Client, n.Controlling)
	reach(t, n.Controlling, n.Client)
}

func TestOffload(t *testing.T) {
	n := build(t)
	for _, state := range []string{"off", "on"} {
		must(t, n.SetOffload(state == "on"))
		features, err := n.Server.Command(t.Context(), "ethtool", "--show-offload", netns.CoreLink).Output()
		must(t, err)
		if want := "rx-checksumming: " + state + "\ntx-checksumming: " + state; !strings.Contains(string(features), want) {
			t.Errorf("want %q in:\n%s", want, features)
		}
		reach(t, n.Controlling, n.Server)
	}
}

func TestDoReturnsToTheOutside(t *testing.T) {
	n := build(t)
	findCore := func() error {
		_, err := net.InterfaceByName(netns.CoreLink)
		return err
	}
	must(t, n.Client.Do(func() error {
		must(t, netns.Named(n.Name).Server.Do(findCore))
		if findCore() == nil {
			t.Error("still in the server")
		}
		return nil
	}))
}

func TestCloseRemovesOnlyItsOwn(t *testing.T) {
	closed, kept := build(t), build(t)
	must(t, closed.Close())
	list, err := exec.Command("ip", "netns", "list").Output()
	must(t, err)
	if strings.Contains(string(list), closed.Name) || strings.Count(string(list), kept.Name) != 3 {
		t.Errorf("closed %s and kept %s, but these exist:\n%s", closed.Name, kept.Name, list)
	}
}
