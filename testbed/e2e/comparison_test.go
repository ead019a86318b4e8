package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/network"
	"github.com/firelane-lte/firelane/testbed/internal/traffic"
)

// throughFIFO names the figure that follows one of Firelane's, for the same traffic without it.
const throughFIFO = "  through a plain FIFO"

// backhaul is a real link with a FIFO of 300 ms, which Firelane's config states truly.
type backhaul struct {
	network.LinkOptions
	// statesRTT adds the rtt key to the config.
	statesRTT bool
}

func hop(name, parent string, capacity qos.Rate) backhaul {
	return backhaul{LinkOptions: network.LinkOptions{Name: name, Parent: parent, Downlink: capacity, Uplink: capacity}}
}

func station(site int, parent string, capacity qos.Rate) backhaul {
	return hop(network.SiteName(site), parent, capacity)
}

// stations returns a site for each capacity.
func stations(roundTrip time.Duration, capacities ...qos.Rate) (links []backhaul) {
	for site, capacity := range capacities {
		links = append(links, station(site, "", capacity))
		links[site].Delay = roundTrip / 2
	}
	return links
}

// catchingUp lets links make up for a short stall of the machine, for a test of delay in a steady flood.
// Firelane's shaper does so too, and would otherwise leave a queue in the link that takes seconds to drain.
func catchingUp(links ...backhaul) []backhaul {
	for i := range links {
		links[i].Burst = 20 * time.Millisecond
	}
	return links
}

func networkOf(links []backhaul) (options network.Options) {
	for _, link := range links {
		options.Links = append(options.Links, link.LinkOptions)
		if link.Name == network.SiteName(options.Sites) {
			options.Sites++
		}
	}
	return options
}

func configOf(n *network.Network, links []backhaul) string {
	var config strings.Builder
	fmt.Fprintf(&config, "interface: %s\nrole: sgw\nsites:\n", network.Interface)
	site := 0
	for _, link := range links {
		fmt.Fprintf(&config, "  - name: %s\n    downlink: %s\n    uplink: %s\n", link.Name, link.Downlink, link.Uplink)
		if link.Name == network.SiteName(site) {
			fmt.Fprintf(&config, "    addresses: [%s]\n", n.ENodeBs[site].Address)
			site++
		}
		if link.Parent != "" {
			fmt.Fprintf(&config, "    parent: %s\n", link.Parent)
		}
		if link.statesRTT {
			fmt.Fprintf(&config, "    rtt: %s\n", 2*link.Delay)
		}
	}
	return config.String()
}

// newBedOn returns a bed with Firelane on the gateway, in front of real links.
func newBedOn(t *trial, links ...backhaul) *bed {
	b := prepareBedOn(t, qos.RoleSGW, networkOf(links), func(n *network.Network) string { return configOf(n, links) })
	lab.Must(t, b.agent.Start(t.Context()))
	return b
}

// comparison is a bed with Firelane, and the same network without it. Each flow is sent through both at once.
type comparison struct {
	*bed
	fifo   *bed
	copies map[*traffic.Flow]*traffic.Flow
}

func newComparison(t *trial, links ...backhaul) *comparison {
	return &comparison{newBedOn(t, links...), plainBed(t, qos.RoleSGW, networkOf(links)), map[*traffic.Flow]*traffic.Flow{}}
}

// mirror gives a bearer's downlink flow a copy in the network without Firelane, and returns the flow.
func (c *comparison) mirror(bearer qos.Bearer, flow *traffic.Flow) *traffic.Flow {
	site := slices.IndexFunc(c.ENodeBs, func(node *network.Node) bool { return node.Address == bearer.Downlink.Address })
	plain := c.fifo.offer(c.fifo.NewUE(site), flow.Rate)
	plain.Packet, plain.Burst, plain.Count = slices.Clone(flow.Packet), flow.Burst, flow.Count
	c.copies[flow] = plain
	return flow
}

func (c *comparison) offer(bearer qos.Bearer, rate qos.Rate) *traffic.Flow {
	return c.mirror(bearer, c.bed.offer(bearer, rate))
}

func (c *comparison) use(bearer qos.Bearer) *traffic.Flow { return c.mirror(bearer, c.bed.use(bearer)) }

func (c *comparison) bursts(bearer qos.Bearer, total, size int, period time.Duration) *traffic.Flow {
	return c.mirror(bearer, c.Bursts(bearer, qos.Downlink, total, size, period))
}

// plain returns the copies of those flows that have one.
func (c *comparison) plain(flows ...*traffic.Flow) (copies []*traffic.Flow) {
	for _, flow := range flows {
		if plain, ok := c.copies[flow]; ok {
			copies = append(copies, plain)
		}
	}
	return copies
}

func (c *comparison) start(flows ...*traffic.Flow) (stop func()) {
	stopOurs, stopPlain := c.bed.start(flows...), c.fifo.start(c.plain(flows...)...)
	return func() { concurrently(stopOurs, stopPlain) }
}

func (c *comparison) send(length time.Duration, flows ...*traffic.Flow) traffic.Window {
	defer c.start(flows...)()
	return watch(warmUp, span(length))
}

// whole records that all that the flows ever sent arrived.
func (c *comparison) whole(name string, flows ...*traffic.Flow) {
	c.t.whole(name, everything().Report(flows...))
	c.t.beside(throughFIFO, everything().Report(c.plain(flows...)...).Loss())
}

// prompt records the 98th percentile of the flows' delay in a window.
func (c *comparison) prompt(name string, window traffic.Window, milliseconds float64, control *traffic.Flow, flows ...*traffic.Flow) {
	c.t.prompt(name, window.Report(flows...), milliseconds, control)
	c.t.beside(throughFIFO, window.Report(c.plain(flows...)...).Delay(98))
}

// carries records the rate of the flows' frames, which should be a number of Mbit/s.
func (c *comparison) carries(name string, window traffic.Window, megabits float64, flows ...*traffic.Flow) {
	c.t.timed(name+", Mbit/s", wireRate(window.Report(flows...))/1e6,
		between(0.94*megabits, 1.01*megabits), between(0.88*megabits, 1.02*megabits))
	c.t.beside(throughFIFO, wireRate(window.Report(c.plain(flows...)...))/1e6)
}

func concurrently(jobs ...func()) {
	var working sync.WaitGroup
	for _, job := range jobs {
		working.Go(job)
	}
	working.Wait()
}
