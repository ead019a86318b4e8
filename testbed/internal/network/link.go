package network

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
)

// DefaultBuffer is the depth of a link's FIFO unless its options state another.
const DefaultBuffer = 300 * time.Millisecond

// Links are numbered after the gateway's subnet and those of 100 sites.
const firstLinkSubnet = 101

// LinkOptions describe a backhaul link: a site's own, or a hop that the links behind it share.
type LinkOptions struct {
	// Name is [SiteName] for a site's link, and anything else for a hop.
	Name string
	// Parent names the link between this one and the gateway, if there is one. It must be listed earlier.
	Parent string
	// Downlink and Uplink count Ethernet frames. 0 leaves a direction unlimited.
	Downlink, Uplink qos.Rate
	// Buffer is how long a full FIFO takes to drain at the link's present rate. 0 means [DefaultBuffer].
	Buffer time.Duration
	// Burst is how much the link sends at once after a pause, as a time at its rate. 0 means 2 ms, so that
	// a burst really queues. But the link then never makes up for a stall of this machine, which would not stop a real one.
	Burst time.Duration
	// Delay and Jitter apply to each direction, as in [Link.SetDelay].
	Delay, Jitter time.Duration
}

// Link joins two routers. In each direction a packet waits in a FIFO that ignores marks, is sent at
// the link's rate, and is then delayed. A link may be changed under traffic, by one goroutine at a time.
type Link struct {
	// Address is that of the far router, which answers pings. They skip this link's downlink delay.
	Address netip.Addr

	parent        *Link
	port          string
	buffer, burst time.Duration
	// routers holds the router that sends in each direction.
	routers [2]*lab.Namespace
	lines   [2]*delayLine
}

// Link returns the link that [Options.Links] gave a name, or nil.
func (n *Network) Link(name string) *Link { return n.links[name] }

func (n *Network) addLink(options LinkOptions) (err error) {
	subnet := byte(firstLinkSubnet + len(n.links))
	l := &Link{
		Address: netip.AddrFrom4([4]byte{10, 10, subnet, 1}), parent: n.links[options.Parent],
		port: fmt.Sprintf("link%d", subnet), buffer: cmp.Or(options.Buffer, DefaultBuffer), burst: cmp.Or(options.Burst, linkBurst),
	}
	if options.Name == "" || n.links[options.Name] != nil {
		return errors.New("it needs a name of its own")
	}
	if options.Parent != "" && l.parent == nil {
		return fmt.Errorf("its parent %s is not listed before it", options.Parent)
	}
	near := n.routerBehind(l.parent)
	far, err := n.addRouter()
	if err != nil {
		return err
	}
	n.links[options.Name], l.routers[qos.Downlink], l.routers[qos.Uplink] = l, near, far
	if err := join(far, l.port, l.Address, near, l.port); err != nil {
		return err
	}
	err = errors.Join(keepOrder(near, l.port), keepOrder(far, l.port), l.parent.routeTo(l.Address))
	for direction, rate := range map[qos.Direction]qos.Rate{qos.Downlink: options.Downlink, qos.Uplink: options.Uplink} {
		if rate > 0 {
			err = errors.Join(err, l.SetRate(direction, rate))
		}
		if options.Delay+options.Jitter > 0 {
			err = errors.Join(err, l.SetDelay(direction, options.Delay, options.Jitter))
		}
	}
	return err
}

// routerBehind returns the router at a link's far end, or the gateway's router for no link.
func (n *Network) routerBehind(l *Link) *lab.Namespace {
	if l == nil {
		return n.routers[0]
	}
	return l.routers[qos.Uplink]
}

// routeTo sends an address's subnet down this link and every link above it.
func (l *Link) routeTo(address netip.Addr) error {
	for ; l != nil; l = l.parent {
		if err := l.routers[qos.Downlink].AddRoute(netip.PrefixFrom(address, 24), l.port, l.Address); err != nil {
			return err
		}
	}
	return nil
}

// SetRate changes one direction's rate, as a fade does. What waits in the FIFO stays there.
func (l *Link) SetRate(direction qos.Direction, rate qos.Rate) error {
	return limitRate(l.routers[direction], l.port, rate, l.buffer, l.burst)
}

// SetDelay delays one direction by between delay and delay plus jitter, and by about a millisecond
// more that Go's timers add. Packets stay in order.
func (l *Link) SetDelay(direction qos.Direction, delay, jitter time.Duration) error {
	line, err := l.line(direction)
	if err == nil {
		line.delay.Store(int64(delay))
		line.jitter.Store(int64(jitter))
	}
	return err
}

// DropEchoes makes one direction lose a percentage of the ICMP echo requests and replies, at random.
func (l *Link) DropEchoes(direction qos.Direction, percent int) error {
	line, err := l.line(direction)
	if err == nil {
		line.echoLoss.Store(int64(percent))
	}
	return err
}

// line returns a direction's delay line. It is made on first use, since it takes every packet out of the kernel.
func (l *Link) line(direction qos.Direction) (_ *delayLine, err error) {
	if l.lines[direction] == nil {
		l.lines[direction], err = newDelayLine(l.routers[1-direction], l.port)
	}
	return l.lines[direction], err
}

func (l *Link) close() {
	for _, line := range l.lines {
		if line != nil {
			line.close()
		}
	}
}
