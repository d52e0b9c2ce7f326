package lab

import (
	"bytes"
	"fmt"
	"slices"
)

// colours are those of Okabe and Ito, which colour-blind readers can tell apart.
var colours = [...]string{"#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"}

// The layout, in pixels. A panel is a plot with its margins.
const (
	plotWidth, plotHeight   = 240, 200
	panelWidth, panelHeight = plotWidth + 80, plotHeight + 85
	headerHeight            = 80
	panelsAcross            = 3
)

// chart draws the share of nodes that trust a rumor against the number of edges,
// as SVG: a panel for each number of nodes, and a line for each threshold.
func chart(samples []sample, runs int) []byte {
	sizes := column(samples, func(s sample) int { return s.nodes })
	thresholds := column(samples, func(s sample) int { return s.threshold })
	width := max(2, min(len(sizes), panelsAcross)) * panelWidth
	height := headerHeight + (len(sizes)+panelsAcross-1)/panelsAcross*panelHeight

	b := new(bytes.Buffer)
	fmt.Fprintf(b, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="12">
<title>Nodes that trust a rumor</title>
<rect width="100%%" height="100%%" fill="white"/>
<text x="20" y="26" font-size="16" font-weight="bold">Nodes that trust a rumor</text>
<text x="20" y="44" fill="#555">Mean and range over %s. A node trusts what C neighbours have told it.</text>
`, width, height, count(runs, "random graph"))
	for i, threshold := range thresholds {
		fmt.Fprintf(b, `<circle cx="%d" cy="62" r="4" fill="%s"/><text x="%d" y="66">C = %d</text>`+"\n", 24+75*i, colours[i], 33+75*i, threshold)
	}
	for i, nodes := range sizes {
		fmt.Fprintf(b, `<g transform="translate(%d %d)">`+"\n", i%panelsAcross*panelWidth+60, headerHeight+i/panelsAcross*panelHeight+30)
		panel(b, where(samples, func(s sample) bool { return s.nodes == nodes }), thresholds)
		b.WriteString("</g>\n")
	}
	b.WriteString("</svg>\n")
	return b.Bytes()
}

func panel(b *bytes.Buffer, samples []sample, thresholds []int) {
	nodes, edges := samples[0].nodes, column(samples, func(s sample) int { return s.edges })
	x := func(m int) float64 {
		if len(edges) == 1 {
			return plotWidth / 2
		}
		return 15 + (plotWidth-30)*float64(m-edges[0])/float64(edges[len(edges)-1]-edges[0])
	}
	y := func(trusted float64) float64 { return plotHeight * (1 - trusted/float64(nodes)) }

	fmt.Fprintf(b, `<text x="%d" y="-12" text-anchor="middle" font-weight="bold">%s</text>`+"\n", plotWidth/2, count(nodes, "node"))
	fmt.Fprintf(b, `<text x="%d" y="%d" text-anchor="middle" fill="#555">edges</text>`+"\n", plotWidth/2, plotHeight+36)
	for percent := 0; percent <= 100; percent += 25 {
		at := plotHeight * (100 - percent) / 100
		fmt.Fprintf(b, `<path d="M0 %dh%d" stroke="#ddd"/><text x="-6" y="%d" text-anchor="end">%d%%</text>`+"\n", at, plotWidth, at+4, percent)
	}
	free := 0.0 // where the next label fits
	for _, m := range edges {
		if x(m) >= free {
			fmt.Fprintf(b, `<text x="%.1f" y="%d" text-anchor="middle">%d</text>`+"\n", x(m), plotHeight+18, m)
			free = x(m) + 32
		}
	}

	for i, threshold := range thresholds {
		var points []byte
		for _, m := range edges {
			runs := where(samples, func(s sample) bool { return s.edges == m && s.threshold == threshold })
			trusted := column(runs, func(s sample) int { return s.trusted })
			sum := 0
			for _, s := range runs {
				sum += s.trusted
			}
			// Series are nudged apart, so that their ranges do not hide each other.
			at, mean := x(m)+float64(2*i-len(thresholds)+1)*1.5, y(float64(sum)/float64(len(runs)))
			points = fmt.Appendf(points, "%.1f,%.1f ", at, mean)
			fmt.Fprintf(b, `<path d="M%.1f %.1fV%.1f" stroke="%s"/><circle cx="%.1[1]f" cy="%.1[5]f" r="3.5" fill="%[4]s"/>`+"\n",
				at, y(float64(trusted[0])), y(float64(trusted[len(trusted)-1])), colours[i], mean)
		}
		fmt.Fprintf(b, `<polyline points="%s" fill="none" stroke="%s" stroke-width="2"/>`+"\n", bytes.TrimSpace(points), colours[i])
	}
}

// column returns the distinct values of one field, in ascending order.
func column(samples []sample, field func(sample) int) []int {
	values := make([]int, len(samples))
	for i, s := range samples {
		values[i] = field(s)
	}
	return distinct(values)
}

func where(samples []sample, keep func(sample) bool) []sample {
	return slices.DeleteFunc(slices.Clone(samples), func(s sample) bool { return !keep(s) })
}
