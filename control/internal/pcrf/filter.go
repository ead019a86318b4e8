package pcrf

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/firelane-lte/firelane/dataplane"
)

const (
	protocolICMP = 1
	protocolTCP  = 6
	protocolUDP  = 17
	protocolESP  = 50
)

// filter picks packets in one direction. A zero field matches anything.
type filter struct {
	Uplink   bool  `json:"uplink,omitempty"`
	Protocol uint8 `json:"protocol,omitempty"`
	Remote   end   `json:"remote,omitzero"`
	Device   end   `json:"device,omitzero"`
}

type end struct {
	Prefix netip.Prefix `json:"prefix,omitzero"`
	Ports  ports        `json:"ports,omitzero"`
}

// ports are the first and the last of a range.
type ports [2]uint16

func (p ports) stated() bool { return p != ports{} }

// String returns the IPFilterRule for Gx, which reads from the remote end to the device in both directions.
func (f filter) String() string {
	protocol := "ip"
	if f.Protocol != 0 {
		protocol = strconv.Itoa(int(f.Protocol))
	}
	return fmt.Sprintf("permit out %s from %s to %s", protocol, f.Remote, f.Device)
}

func (e end) String() string {
	text := "any"
	if e.Prefix.IsSingleIP() {
		text = e.Prefix.Addr().String()
	} else if e.Prefix.Bits() > 0 {
		text = e.Prefix.String()
	}
	switch {
	case !e.Ports.stated():
		return text
	case e.Ports[0] == e.Ports[1]:
		return fmt.Sprintf("%s %d", text, e.Ports[0])
	}
	return fmt.Sprintf("%s %d-%d", text, e.Ports[0], e.Ports[1])
}

// explicit names TCP and UDP where there are ports and no protocol, lest a gateway ignore the ports.
func (f filter) explicit() []filter {
	if f.Protocol != 0 || !f.Remote.Ports.stated() && !f.Device.Ports.stated() {
		return []filter{f}
	}
	tcp, udp := f, f
	tcp.Protocol, udp.Protocol = protocolTCP, protocolUDP
	return []filter{udp, tcp}
}

// bothWays returns the filters for a flow. One that names no address is given the device's,
// because a packet filter must not be empty.
func bothWays(flow dataplane.Flow, own []netip.Prefix) (filters []filter) {
	f := filter{
		Protocol: flow.Protocol,
		Remote:   end{flow.Remote, ports{flow.RemotePorts.First, flow.RemotePorts.Last}},
		Device:   end{flow.Device, ports{flow.DevicePorts.First, flow.DevicePorts.Last}},
	}
	devices := []netip.Prefix{flow.Device}
	if f == (filter{}) && len(own) > 0 {
		devices = own
	}
	for _, f.Device.Prefix = range devices {
		for _, f.Uplink = range []bool{false, true} {
			filters = append(filters, f.explicit()...)
		}
	}
	return filters
}

// parseFilter reads an IPFilterRule within the restrictions of TS 29.214, section 5.3.8.
func parseFilter(text string) (f filter, err error) {
	words := strings.Fields(strings.ToLower(strings.TrimRight(text, "\x00")))
	if len(words) < 7 || words[0] != "permit" || words[1] != "in" && words[1] != "out" || words[3] != "from" {
		return f, errors.New(`it is not of the form "permit in|out PROTOCOL from SOURCE to DESTINATION"`)
	}
	protocol, named := map[string]uint8{"ip": 0, "icmp": protocolICMP, "tcp": protocolTCP, "udp": protocolUDP}[words[2]]
	if !named {
		number, err := strconv.ParseUint(words[2], 10, 8)
		if err != nil {
			return f, errors.New("its protocol is not ip or a number")
		}
		protocol = uint8(number)
	}
	from, to, _ := strings.Cut(strings.Join(words[4:], " "), " to ")
	source, sourceErr := parseEnd(from)
	destination, destinationErr := parseEnd(to)
	if err := cmp.Or(sourceErr, destinationErr); err != nil {
		return f, err
	}
	if source.Prefix.IsValid() && destination.Prefix.IsValid() && source.Prefix.Addr().Is4() != destination.Prefix.Addr().Is4() {
		return f, errors.New("it mixes IPv4 and IPv6")
	}
	if words[1] == "in" {
		return filter{true, protocol, destination, source}, nil
	}
	return filter{false, protocol, source, destination}, nil
}

func parseEnd(text string) (e end, err error) {
	address, portText, hasPorts := strings.Cut(text, " ")
	if single, err := netip.ParseAddr(address); err == nil && single.Zone() == "" {
		e.Prefix = netip.PrefixFrom(single, single.BitLen())
	} else if address != "any" {
		if e.Prefix, err = netip.ParsePrefix(address); err != nil {
			return e, errors.New("an end is not any, an address or a prefix")
		}
	}
	if e.Prefix = e.Prefix.Masked(); e.Prefix.Bits() == 0 {
		e.Prefix = netip.Prefix{}
	}
	if e.Prefix.Addr().Is4In6() {
		return e, errors.New("an IPv4 address is written as IPv6")
	}
	if !hasPorts {
		return e, nil
	}
	low, high, isRange := strings.Cut(portText, "-")
	if !isRange {
		high = low
	}
	first, firstErr := strconv.ParseUint(low, 10, 16)
	last, lastErr := strconv.ParseUint(high, 10, 16)
	if firstErr != nil || lastErr != nil || first > last {
		return e, errors.New("an address is followed by something other than one port or range")
	}
	e.Ports = ports{uint16(first), uint16(last)}
	return e, nil
}

// turnedTo mends a filter whose ends are the wrong way round for a device, as Kamailio writes them.
func (f filter) turnedTo(sess *session) filter {
	if sess.owns(f.Remote.Prefix.Addr()) && !sess.owns(f.Device.Prefix.Addr()) {
		return filter{!f.Uplink, f.Protocol, f.Device, f.Remote}
	}
	return f
}
