//go:build linux

package harness

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// HTTP is a server on a host.
type HTTP struct {
	Host Host
	Addr netip.AddrPort
}

// Get returns the body of a 200. It keeps no connection, which the server would
// count among its goroutines and descriptors.
func (h HTTP) Get(ctx context.Context, route string) (string, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+h.Addr.String()+route, nil)
	if err != nil {
		return "", err
	}
	client := http.Client{Timeout: Patience, Transport: &http.Transport{DialContext: h.dial, DisableKeepAlives: true}}
	response, err := client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s answers %s: %s", route, response.Status, body)
	}
	return string(body), err
}

func (h HTTP) dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = h.Host.Do(func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// Metric adds up the series of /metrics that a selector such as
// `mcptt_relay_packets_total{kind="rtp"}` matches. It fails if there is none.
func (h HTTP) Metric(ctx context.Context, selector string) (int, error) {
	text, err := h.Get(ctx, "/metrics")
	if err != nil {
		return 0, err
	}
	wantName, wantLabels := splitSeries(selector)
	sum, found := 0.0, false
	for line := range strings.Lines(text) {
		series, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		name, labels := splitSeries(series)
		if name != wantName || slices.ContainsFunc(wantLabels, func(l string) bool { return !slices.Contains(labels, l) }) {
			continue
		}
		n, err := strconv.ParseFloat(value, 64)
		if err != nil {
			return 0, fmt.Errorf("read %s: %w", series, err)
		}
		sum, found = sum+n, true
	}
	if !found {
		return 0, fmt.Errorf("no series matches %s", selector)
	}
	return int(sum), nil
}

func splitSeries(series string) (name string, labels []string) {
	words := strings.FieldsFunc(series, func(r rune) bool { return strings.ContainsRune("{,}", r) })
	if len(words) == 0 {
		return "", nil
	}
	return words[0], words[1:]
}
