//go:build linux

package forwarding

import (
	"encoding/xml"
	"errors"
	"testing"
	"time"
)

// upTo plays a forwarder that carries so much, and past that goes wrong.
func upTo(capacity int, fault func(*spell)) func(int) (spell, error) {
	return func(rate int) (spell, error) {
		s := delayed(50)
		if rate > capacity {
			fault(&s)
		}
		return s, nil
	}
}

func lose(s *spell)  { s.received-- }
func queue(s *spell) { *s = delayed(21_000) }
func lag(s *spell)   { s.behind = 21 * time.Millisecond }

func TestSearch(t *testing.T) {
	stalled := false
	for name, c := range map[string]struct {
		try   func(int) (spell, error)
		rate  int
		limit limit
	}{
		"loss":                 {upTo(6000, lose), 5656, lossLimit},
		"queues fill":          {upTo(4000, queue), 4000, delayLimit},
		"the generator lags":   {upTo(7999, lag), 7336, generatorLimit},
		"both lag and loss":    {upTo(4000, func(s *spell) { lag(s); lose(s) }), 4000, lossLimit},
		"below the voice rate": {upTo(600, lose), 594, lossLimit},
		"nothing passes":       {upTo(0, func(s *spell) { *s = spell{count: count{sent: 1}} }), 0, lossLimit},
		"one stall": {func(rate int) (spell, error) {
			if rate == 2000 && !stalled {
				stalled = true
				return upTo(0, lag)(rate)
			}
			return upTo(6000, lose)(rate)
		}, 5656, lossLimit},
	} {
		if got, err := search(1000, c.try); err != nil || got.rate() != c.rate || got.limit() != c.limit {
			t.Errorf("%s: got %d, %q and %v, want %d and %q", name, got.rate(), got.limit(), err, c.rate, c.limit)
		}
	}
}

func TestSearchStopsAtAnError(t *testing.T) {
	broken := errors.New("broken")
	if _, err := search(1000, func(int) (spell, error) { return spell{}, broken }); !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
}

func TestRatesAndTheirChart(t *testing.T) {
	var round each[climb]
	for f, try := range []func(int) (spell, error){upTo(16000, lag), upTo(8000, lag), upTo(4000, lose), upTo(2000, queue)} {
		round[f], _ = search(1000, try)
	}
	r := summarizeRate([]each[climb]{round}, time.Second)
	if *r.KernelRatio != 4 || *r.SocketRatio != 2 || r.Kernel.Limits[generatorLimit] != 1 || r.Doubts() != nil {
		t.Errorf("got %+v", r)
	}
	var svg struct {
		Curves []struct {
			Points []struct {
				Class string `xml:"class,attr"`
			} `xml:"circle"`
		} `xml:"g"`
	}
	if err := xml.Unmarshal(drawChart(r.curves(), 20), &svg); err != nil {
		t.Fatal(err)
	}
	// A rate that the generator could not offer is not drawn.
	for f, want := range [][2]int{{5, 0}, {4, 0}, {3, 4}, {2, 4}} {
		drawn := map[string]int{}
		for _, p := range svg.Curves[f].Points {
			drawn[p.Class]++
		}
		if got := [2]int{drawn["held"], drawn["overloaded"]}; got != want {
			t.Errorf("%s: %v points are held and overloaded, want %v", forwarder(f), got, want)
		}
	}
}
