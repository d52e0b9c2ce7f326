// Package metrics reports a group's [clique.Stats] to Prometheus:
//
//	registry.MustRegister(metrics.NewCollector(g))
//
// It reads a snapshot at each scrape, and starts no goroutine or server.
package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/clique-mesh/clique"
)

type collector struct {
	stats func() clique.Stats
	descs map[*metric]*prometheus.Desc
}

// NewCollector returns a collector for one group: a [clique.Group], or anything
// that wraps one, such as a state.Group. Every series has the labels room and
// member, which is the member's name, so several groups can share a registry if
// they differ in either.
func NewCollector(g interface{ Stats() clique.Stats }) prometheus.Collector {
	s := g.Stats()
	labels := prometheus.Labels{"room": s.Room, "member": s.Self.Name}
	c := &collector{g.Stats, map[*metric]*prometheus.Desc{}}
	for _, m := range table {
		c.descs[m] = prometheus.NewDesc("clique_"+m.name, m.help, m.labels, labels)
	}
	return c
}

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range c.descs {
		out <- desc
	}
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	s := c.stats()
	for m, desc := range c.descs {
		m.read(&s, func(value float64, labels ...string) {
			out <- prometheus.MustNewConstMetric(desc, m.kind, value, labels...)
		})
	}
}
