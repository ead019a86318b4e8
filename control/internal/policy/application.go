package policy

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Application says how to know an application's traffic. One that says nothing of bearers or
// flows stands for all traffic of its type.
type Application struct {
	ID string `json:"id"`
	// Agency is empty for an application of the whole network.
	Agency  string        `json:"agency,omitempty"`
	Name    string        `json:"name,omitempty"`
	Type    AppType       `json:"type" enum:"mission-critical-voice,mission-critical-data,mission-critical-video,voice,video,data"`
	Bearers []BearerMatch `json:"bearers,omitempty" doc:"Bearers that carry only this application"`
	Flows   []FlowMatch   `json:"flows,omitempty" doc:"Its packets inside a non-GBR bearer"`
	// Guarantee and Limit are the GBR and MBR of the application's GBR bearers.
	Guarantee Rates `json:"guarantee,omitzero" required:"false"`
	Limit     Rates `json:"limit,omitzero" required:"false"`
}

// BearerMatch picks whole bearers, as they were signalled. A field that is absent matches anything.
type BearerMatch struct {
	QCI qos.QCI `json:"qci,omitempty"`
	APN string  `json:"apn,omitempty"`
}

func (m BearerMatch) matches(b *qos.Bearer) bool {
	return (m.QCI == 0 || m.QCI == b.QCI) && (m.APN == "" || strings.EqualFold(m.APN, b.APN))
}

// FlowMatch picks packets by their inner headers, in both directions. A field that is absent matches anything.
type FlowMatch struct {
	Remote      string `json:"remote,omitempty" doc:"The address or prefix of the other end"`
	RemotePorts string `json:"remote_ports,omitempty" doc:"A port or a range, such as 5060 or 5000-5100"`
	Device      string `json:"device,omitempty" doc:"The address or prefix of the device's end"`
	DevicePorts string `json:"device_ports,omitempty"`
	Protocol    string `json:"protocol,omitempty" doc:"tcp, udp, sctp, icmp, icmpv6, esp, gre or a number"`
	DSCP        string `json:"dscp,omitempty" doc:"The inner DSCP, such as EF or 46, for traffic in a VPN"`
}

const (
	protocolTCP  = 6
	protocolUDP  = 17
	protocolSCTP = 132
)

var protocols = map[string]uint8{
	"": 0, "icmp": 1, "tcp": protocolTCP, "udp": protocolUDP, "gre": 47, "esp": 50, "icmpv6": 58, "sctp": protocolSCTP,
}

// Flow returns the match as the data plane takes it, with no treatment.
func (m FlowMatch) Flow() (dataplane.Flow, error) {
	var (
		flow dataplane.Flow
		c    checks
		err  error
	)
	flow.Remote, err = optionalPrefix(m.Remote)
	c.add("remote", err)
	flow.Device, err = optionalPrefix(m.Device)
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
	c.that(m != FlowMatch{}, "remote", "a flow must name an address, a port, a protocol or a DSCP")
	c.that(sameFamily(flow.Device, flow.Remote), "device", "cannot be IPv4 at one end and IPv6 at the other")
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

func parsePorts(text string) (dataplane.PortRange, error) {
	if text == "" {
		return dataplane.PortRange{}, nil
	}
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	first, firstErr := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
	last, lastErr := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
	if firstErr != nil || lastErr != nil || first == 0 || first > last {
		return dataplane.PortRange{}, fmt.Errorf("%.40q is not a port from 1 to 65535, or a range such as 5000-5100", text)
	}
	return dataplane.PortRange{First: uint16(first), Last: uint16(last)}, nil
}

// Kind implements [Record].
func (*Application) Kind() Kind { return KindApplication }

// Key implements [Record].
func (a *Application) Key() string { return a.ID }

// Validate implements [Record].
func (a *Application) Validate() error {
	var c checks
	c.id("id", a.ID)
	c.that(!isAppType(a.ID), "id", "%q is a type of application: choose another ID", a.ID)
	c.text("agency", a.Agency)
	c.text("name", a.Name)
	c.add("type", oneOf(a.Type, AppTypes))
	c.atMost("bearers", len(a.Bearers), dataplane.MaxFlows)
	for _, match := range a.Bearers {
		c.that(match != BearerMatch{}, "bearers", "an entry must name a QCI or an APN")
		c.text("bearers.apn", match.APN)
	}
	c.atMost("flows", len(a.Flows), dataplane.MaxFlows)
	for i, match := range a.Flows {
		_, err := match.Flow()
		c.add(fmt.Sprintf("flows[%d]", i), err)
	}
	c.rates("guarantee", a.Guarantee)
	c.rates("limit", a.Limit)
	c.that(within(a.Guarantee, a.Limit), "guarantee", "is above the limit")
	return c.err
}

func isAppType(name string) bool { return slices.Contains(AppTypes, AppType(name)) }

func within(guarantee, limit Rates) bool {
	return capped(guarantee.Uplink, limit.Uplink) >= guarantee.Uplink && capped(guarantee.Downlink, limit.Downlink) >= guarantee.Downlink
}

// capped returns the tighter of two limits, of which 0 is none.
func capped(a, b qos.Rate) qos.Rate {
	if a == 0 || b == 0 {
		return max(a, b)
	}
	return min(a, b)
}
