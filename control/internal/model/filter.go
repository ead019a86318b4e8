package model

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// MaxFilters is how many packet filters the data plane holds for one bearer.
const MaxFilters = 32

// PacketFilter picks an application's packets out of a bearer by their inner headers. A zero field matches anything.
type PacketFilter struct {
	// Device and Remote match the UE's end and the other end, in either direction.
	Device, Remote           netip.Prefix
	DevicePorts, RemotePorts PortRange
	Protocol                 uint8
	// InnerDSCP counts only when MatchDSCP is set.
	InnerDSCP qos.DSCP
	MatchDSCP bool
}

// PortRange is an inclusive range of TCP, UDP or SCTP ports.
type PortRange struct{ First, Last uint16 }

const (
	protocolTCP  = 6
	protocolUDP  = 17
	protocolSCTP = 132
)

var protocols = map[string]uint8{
	"": 0, "icmp": 1, "tcp": protocolTCP, "udp": protocolUDP, "gre": 47, "esp": 50, "icmpv6": 58, "sctp": protocolSCTP,
}

// ParseFilter reads a filter as an administrator wrote it.
func ParseFilter(m api.FlowMatch) (PacketFilter, error) {
	var (
		flow PacketFilter
		c    checks
		err  error
	)
	flow.Remote, err = OptionalPrefix(m.Remote)
	c.add("remote", err)
	flow.Device, err = OptionalPrefix(m.Device)
	c.add("device", err)
	flow.RemotePorts, err = parsePorts(m.RemotePorts)
	c.add("remote_ports", err)
	flow.DevicePorts, err = parsePorts(m.DevicePorts)
	c.add("device_ports", err)
	flow.Protocol, err = parseProtocol(m.Protocol)
	c.add("protocol", err)
	if flow.MatchDSCP = m.DSCP != ""; flow.MatchDSCP {
		flow.InnerDSCP, err = qos.ParseDSCP(m.DSCP)
		c.add("dscp", err)
	}
	c.that(m != api.FlowMatch{}, "remote", "a flow must name an address, a port, a protocol or a DSCP")
	c.that(flow.OneFamily(), "device", "cannot be IPv4 at one end and IPv6 at the other")
	hasPorts := slices.Contains([]uint8{0, protocolTCP, protocolUDP, protocolSCTP}, flow.Protocol)
	c.that(hasPorts || m.RemotePorts+m.DevicePorts == "", "protocol", "%s has no ports", m.Protocol)
	return flow, c.err
}

func parseProtocol(text string) (uint8, error) {
	if number, ok := protocols[strings.ToLower(text)]; ok {
		return number, nil
	}
	number, err := strconv.ParseUint(text, 10, 8)
	if err != nil || number == 0 {
		return 0, fmt.Errorf("%.40q is not tcp, udp, sctp, icmp, icmpv6, esp, gre or a number from 1 to 255", text)
	}
	return uint8(number), nil
}

func parsePorts(text string) (PortRange, error) {
	if text == "" {
		return PortRange{}, nil
	}
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	first, firstErr := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
	last, lastErr := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
	if firstErr != nil || lastErr != nil || first == 0 || first > last {
		return PortRange{}, fmt.Errorf("%.40q is not a port from 1 to 65535, or a range such as 5000-5100", text)
	}
	return PortRange{First: uint16(first), Last: uint16(last)}, nil
}

// OneFamily reports whether the filter's ends can meet: both are IPv4, both IPv6, or one is any address.
func (f PacketFilter) OneFamily() bool {
	return !f.Device.IsValid() || !f.Remote.IsValid() || f.Device.Addr().Is4() == f.Remote.Addr().Is4()
}

// String says which packets the filter picks, for people to read.
func (f PacketFilter) String() string {
	var parts []string
	add := func(stated bool, format string, value any) {
		if stated {
			parts = append(parts, fmt.Sprintf(format, value))
		}
	}
	add(f.Device.IsValid(), "device %s", f.Device)
	add(f.DevicePorts.Last != 0, "device port %s", portsText(f.DevicePorts))
	add(f.Remote.IsValid(), "remote %s", f.Remote)
	add(f.RemotePorts.Last != 0, "remote port %s", portsText(f.RemotePorts))
	add(f.Protocol != 0, "protocol %d", f.Protocol)
	add(f.MatchDSCP, "inner DSCP %s", f.InnerDSCP)
	return strings.Join(parts, ", ")
}

func portsText(r PortRange) string {
	if r.First == r.Last {
		return fmt.Sprint(r.First)
	}
	return fmt.Sprintf("%d-%d", r.First, r.Last)
}
