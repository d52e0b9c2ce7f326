package report

import (
	"fmt"
	"html"
	"strings"
)

// The chart's geometry, in pixels.
const (
	chartWidth = 760
	margin     = 16
	barsLeft   = 190
	barsWidth  = 500
	barPitch   = 20
	titlePitch = 34
)

// Chart draws a panel of bars for each row that compares figures. Each panel
// has a linear scale of its own, from zero.
func Chart(rows []Row) string {
	var body strings.Builder
	y := 0
	for _, r := range rows {
		if len(r.others()) > 0 && r.Figure.Absent == "" {
			y = panel(&body, r, y)
		}
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13" fill="#24292f" role="img">
<title>Clique beside its peers</title>
<rect width="100%%" height="100%%" fill="#fff"/>
%[3]s</svg>
`, chartWidth, y+margin, body.String())
}

// panel draws r below y, and returns its lower edge.
func panel(w *strings.Builder, r Row, y int) int {
	y += titlePitch
	fmt.Fprintf(w, `<text x="%d" y="%d"><tspan font-weight="bold">%s</tspan> (%s)</text>`+"\n",
		margin, y-6, html.EscapeString(r.Title), html.EscapeString(r.Unit))
	figures := append([]Figure{r.Figure}, r.others()...)
	longest := 0.0
	for _, f := range figures {
		if !f.never() {
			longest = max(longest, f.Value)
		}
	}
	for i, f := range figures {
		colour, width := "#9aa4af", 0.0
		if i == 0 {
			colour = "#0b6bcb"
		}
		if f.Value > 0 {
			width = max(1, barsWidth*min(1, f.Value/longest))
		}
		fmt.Fprintf(w, `<text x="%d" y="%d" text-anchor="end">%s</text>`, barsLeft-8, y+13, html.EscapeString(f.Name))
		fmt.Fprintf(w, `<rect x="%d" y="%d" width="%.1f" height="14" fill="%s"/>`, barsLeft, y+2, width, colour)
		fmt.Fprintf(w, `<text x="%.1f" y="%d">%s</text>`+"\n", barsLeft+width+6, y+13, f.text())
		y += barPitch
	}
	return y
}
