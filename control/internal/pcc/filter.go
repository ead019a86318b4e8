package pcc

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/firelane-lte/firelane/control/internal/model"
)

const (
	protocolICMP = 1
	protocolTCP  = 6
	protocolUDP  = 17
	protocolESP  = 50
)

// Filter picks packets in one direction. A zero field matches anything.
type Filter struct {
	Uplink   bool     `json:"uplink,omitempty"`
	Protocol uint8    `json:"protocol,omitempty"`
	Remote   Endpoint `json:"remote,omitzero"`
	Device   Endpoint `json:"device,omitzero"`
}

// Endpoint is one end of a [Filter].
type Endpoint struct {
	Prefix netip.Prefix `json:"prefix,omitzero"`
	Ports  Ports        `json:"ports,omitzero"`
}

// Ports are the first and the last of a range.
type Ports [2]uint16

func (p Ports) stated() bool { return p != Ports{} }

// String returns the IPFilterRule for a gateway, which reads from the remote end to the device in both directions.
func (f Filter) String() string {
	protocol := "ip"
	if f.Protocol != 0 {
		protocol = strconv.Itoa(int(f.Protocol))
	}
	return fmt.Sprintf("permit out %s from %s to %s", protocol, f.Remote, f.Device)
}

func (e Endpoint) String() string {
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
func (f Filter) explicit() []Filter {
	if f.Protocol != 0 || !f.Remote.Ports.stated() && !f.Device.Ports.stated() {
		return []Filter{f}
	}
	tcp, udp := f, f
	tcp.Protocol, udp.Protocol = protocolTCP, protocolUDP
	return []Filter{udp, tcp}
}

func filterOf(m model.PacketFilter) Filter {
	return Filter{
		Protocol: m.Protocol,
		Remote:   Endpoint{m.Remote, Ports{m.RemotePorts.First, m.RemotePorts.Last}},
		Device:   Endpoint{m.Device, Ports{m.DevicePorts.First, m.DevicePorts.Last}},
	}
}

// bothWays returns the filter for each direction. One that names nothing is given the device's own addresses,
// because a packet filter must not be empty.
func (f Filter) bothWays(own []netip.Prefix) (filters []Filter) {
	devices := []netip.Prefix{f.Device.Prefix}
	if f == (Filter{}) && len(own) > 0 {
		devices = own
	}
	for _, f.Device.Prefix = range devices {
		for _, f.Uplink = range []bool{false, true} {
			filters = append(filters, f.explicit()...)
		}
	}
	return filters
}

// ParseFilter reads an IPFilterRule within the restrictions of TS 29.214, section 5.3.8.
func ParseFilter(text string) (f Filter, err error) {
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
		return Filter{true, protocol, destination, source}, nil
	}
	return Filter{false, protocol, source, destination}, nil
}

func parseEnd(text string) (e Endpoint, err error) {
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
	e.Ports = Ports{uint16(first), uint16(last)}
	return e, nil
}

// For returns a caller's filter as a session's gateway can use it.
func (f Filter) For(sess *Session) Filter {
	// Kamailio writes the ends the wrong way round.
	if sess.owns(f.Remote.Prefix.Addr()) && !sess.owns(f.Device.Prefix.Addr()) {
		f = Filter{!f.Uplink, f.Protocol, f.Device, f.Remote}
	}
	if f == (Filter{Uplink: f.Uplink}) && len(sess.Addresses) > 0 {
		f.Device.Prefix = sess.Addresses[0] // a packet filter must not be empty
	}
	return f
}
