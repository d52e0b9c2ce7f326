package report

import (
	"encoding/xml"
	"math"
	"strings"
	"testing"
)

func TestVerdictAndRatio(t *testing.T) {
	peer := &Figure{Name: "peer", Value: 100}
	for _, tc := range []struct {
		figure         Figure
		target         *Target
		verdict, ratio string
	}{
		{Figure{Value: 300}, &Target{AtLeast: true, Limit: 3, Of: peer}, Met, "3"},
		{Figure{Value: 299}, &Target{AtLeast: true, Limit: 3, Of: peer}, Missed, "2.99"},
		{Figure{Value: 2}, &Target{Limit: 4}, Met, "0.5"},
		{Figure{Value: 1}, &Target{Limit: 0}, Missed, ""},
		{Figure{Value: 1}, &Target{Limit: 3, Of: &Figure{Absent: Skipped}}, Skipped, ""},
		{Figure{Value: 1}, &Target{AtLeast: true, Limit: 3, Of: &Figure{}}, Failed, ""},
		{Figure{Absent: Failed}, &Target{Limit: 4}, Failed, ""},
		{Figure{Value: math.Inf(1)}, &Target{Limit: 3, Of: peer}, Missed, ""},
		{Figure{Value: 1}, &Target{Limit: 3, Of: &Figure{Value: math.Inf(1)}}, Failed, ""},
		{Figure{Value: 1}, nil, "", ""},
	} {
		r := Row{Figure: tc.figure, Target: tc.target}
		if r.Verdict() != tc.verdict || r.ratio() != tc.ratio {
			t.Errorf("%s: want verdict %q and ratio %q", r.Text(), tc.verdict, tc.ratio)
		}
	}
}

func TestNumber(t *testing.T) {
	for v, want := range map[float64]string{
		0: "0", 0.012345: "0.0123", 3594: "3590", 21540: "21.5k", 999900: "1M", 1354000: "1.35M",
	} {
		if got := number(v); got != want {
			t.Errorf("number(%v) = %s, want %s", v, got, want)
		}
	}
}

func TestChart(t *testing.T) {
	chart := Chart([]Row{
		{Title: "a < b", Figure: Figure{Value: 10}, Beside: []Figure{{Value: 5}, {Absent: Skipped}}},
		{Title: "compares nothing", Figure: Figure{Value: 1}},
	})
	var svg struct {
		Bars []struct {
			Width string `xml:"width,attr"`
		} `xml:"rect"`
	}
	if err := xml.Unmarshal([]byte(chart), &svg); err != nil {
		t.Fatal(err)
	}
	var widths []string
	for _, bar := range svg.Bars[1:] { // after the background
		widths = append(widths, bar.Width)
	}
	if got, want := strings.Join(widths, " "), "500.0 250.0 0.0"; got != want {
		t.Errorf("bars are %s wide, want %s", got, want)
	}
}
