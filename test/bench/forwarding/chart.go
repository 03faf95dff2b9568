//go:build linux

package forwarding

import (
	"bytes"
	"fmt"
	"math"
	"strings"
	"time"
)

// The chart's size, and the edges of its plot.
const (
	chartWidth, chartHeight = 760, 450
	plotLeft, plotRight     = 80, 730
	plotTop, plotBottom     = 84, 390
)

// The chart has its own background, so that it is readable on a page of any colour.
const chartStyle = `<style>
text { font: 13px sans-serif; fill: #24292f }
.paper, .overloaded { fill: #fff }
.grid { stroke: #d8dee4 }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 }
  .paper, .overloaded { fill: #0d1117 }
  .grid { stroke: #30363d }
}
</style>`

// Lines differ in more than colour.
var pens = each[struct{ colour, dashes string }]{{"#8c8c8c", "2 4"}, {"#2f81f7", "none"}, {"#009e73", "9 4"}, {"#d55e00", "9 4 2 4"}}

// axis lays values on a line of pixels, by their logarithm.
type axis struct{ low, high, from, to float64 }

func (a axis) at(value float64) float64 {
	return a.from + (a.to-a.from)*math.Log(value/a.low)/math.Log(a.high/a.low)
}

type chart struct {
	bytes.Buffer
	load, delay axis // packets a second; microseconds
}

// drawChart returns an SVG of the 99th percentile of delay against load.
func drawChart(curves each[[]point], calls int) []byte {
	voiceRate := float64(calls) * float64(time.Second/frameTime)
	c := chart{load: axis{voiceRate, 2 * voiceRate, plotLeft, plotRight}, delay: axis{1, 10, plotBottom, plotTop}}
	for _, curve := range curves {
		for _, p := range curve {
			c.load.include(float64(p.Rate), 2)
			c.delay.include(p.P99.Median, 10)
		}
	}
	c.add(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img">`, chartWidth, chartHeight)
	c.add("<title>One-way delay against load</title>\n%s", chartStyle)
	c.add(`<rect class="paper" width="100%%" height="100%%" rx="6"/>`)
	c.add(`<text x="%d" y="28" style="font-size: 15px; font-weight: bold">One-way delay against load, over %d calls</text>`, plotLeft, calls)
	c.drawAxes()
	for f, curve := range curves {
		c.drawCurve(forwarder(f), curve)
	}
	c.add(`<text x="%d" y="28" text-anchor="end">hollow: overloaded</text>`, plotRight)
	c.add("</svg>")
	return c.Bytes()
}

// include widens the axis by whole factors.
func (a *axis) include(value, factor float64) {
	for value < a.low {
		a.low /= factor
	}
	for value > a.high {
		a.high *= factor
	}
}

func (c *chart) add(format string, args ...any) { fmt.Fprintf(c, format+"\n", args...) }

func (c *chart) drawAxes() {
	for rate := c.load.low; rate <= c.load.high; rate *= 2 {
		c.add(`<path class="grid" d="M%.1f %dV%d"/>`, c.load.at(rate), plotTop, plotBottom)
		c.add(`<text x="%.1f" y="%d" text-anchor="middle">%g</text>`, c.load.at(rate), plotBottom+20, rate/1000)
	}
	for us := c.delay.low; us <= c.delay.high; us *= 10 {
		label := fmt.Sprintf("%g µs", us)
		if us >= 1000 {
			label = fmt.Sprintf("%g ms", us/1000)
		}
		c.add(`<path class="grid" d="M%d %.1fH%d"/>`, plotLeft, c.delay.at(us), plotRight)
		c.add(`<text x="%d" y="%.1f" text-anchor="end">%s</text>`, plotLeft-8, c.delay.at(us)+4, label)
	}
	c.add(`<text x="%d" y="%d" text-anchor="middle">Thousands of packets a second (log scale)</text>`, (plotLeft+plotRight)/2, plotBottom+44)
	c.add(`<text transform="translate(18 %d) rotate(-90)" text-anchor="middle">Delay, 99th percentile (log scale)</text>`, (plotTop+plotBottom)/2)
}

// drawCurve also draws the curve's entry in the legend.
func (c *chart) drawCurve(f forwarder, curve []point) {
	legend := plotLeft + int(f)*(plotRight-plotLeft)/len(forwarders)
	c.add(`<text x="%d" y="62">%s</text>`, legend+38, f)
	c.add(`<g stroke="%s" fill="%[1]s" stroke-width="2">`, pens[f].colour)
	c.add(`<path d="M%d 58h32" stroke-dasharray="%s"/>`, legend, pens[f].dashes)
	var corners []string
	for _, p := range curve {
		corners = append(corners, fmt.Sprintf("%.1f,%.1f", c.load.at(float64(p.Rate)), c.delay.at(p.P99.Median)))
	}
	c.add(`<polyline points="%s" fill="none" stroke-dasharray="%s"/>`, strings.Join(corners, " "), pens[f].dashes)
	for i, p := range curve {
		class := "held"
		if p.Overloaded {
			class = "overloaded"
		}
		c.add(`<circle class="%s" transform="translate(%s)" r="3.5"/>`, class, corners[i])
	}
	c.add("</g>")
}
