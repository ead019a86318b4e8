package rx

import (
	"cmp"
	"slices"
	"strings"

	"github.com/firelane-lte/firelane/control/internal/pcc"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/control/internal/proto/diameter"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	maxComponents = 16
	maxMediaFlows = 16
	maxAction     = 63
)

// AmendCall writes a request's service information into a call. What the request omits stands.
func AmendCall(c *pcc.Call, g diameter.Group, sess *pcc.Session) {
	c.Application = cmp.Or(readApplication(g), c.Application)
	c.PushToTalk = c.PushToTalk || g.Has(diameter.MCPTTIdentifier)
	c.Video = c.Video || g.Has(diameter.MCVideoIdentifier)
	c.Priority = g.Enum(diameter.ReservationPriority, 0, 15, c.Priority)
	urn, _, _ := strings.Cut(strings.TrimPrefix(strings.ToLower(g.Text(diameter.ServiceURN)), "urn:service:"), ".")
	if g.Has(diameter.MPSIdentifier) {
		c.Service = policy.NationalSecurity
	} else if urn == "sos" {
		c.Service = policy.EmergencyCall
	}
	for _, action := range g.Uints(diameter.SpecificAction) {
		if action <= maxAction && !slices.Contains(c.Actions, action) {
			c.Actions = append(c.Actions, action)
		}
	}
	for _, described := range g.Groups(diameter.MediaComponentDescription) {
		described.Require(diameter.MediaComponentNumber)
		number := described.Uint(diameter.MediaComponentNumber, 0)
		at := slices.IndexFunc(c.Media, func(m pcc.MediaComponent) bool { return m.Number == number })
		if at < 0 {
			at, c.Media = len(c.Media), append(c.Media, pcc.MediaComponent{Number: number, Type: pcc.MediaOther, Gate: pcc.GateOpen})
		}
		if amendComponent(&c.Media[at], described, sess); c.Media[at].Gate == pcc.GateRemoved {
			c.Media = slices.Delete(c.Media, at, at+1)
		}
		if len(c.Media) > maxComponents {
			g.Fail(diameter.Faultf(diameter.InvalidServiceInformation, "a session can have %d media components at most", maxComponents))
			break
		}
	}
}

// readApplication reads an OctetString, which only matters where it is text.
func readApplication(g diameter.Group) string {
	data := g.Bytes(diameter.AFApplicationIdentifier)
	return strings.ToValidUTF8(string(data[:min(len(data), diameter.MaxText)]), "?")
}

func amendComponent(m *pcc.MediaComponent, g diameter.Group, sess *pcc.Session) {
	m.Type = g.Uint(diameter.MediaType, m.Type)
	m.Application = cmp.Or(readApplication(g), m.Application)
	m.Priority = g.Enum(diameter.ReservationPriority, 0, 15, m.Priority)
	m.Gate = g.Enum(diameter.FlowStatus, 0, pcc.GateRemoved, m.Gate)
	m.Max = readRates(g, diameter.MaxRequestedBandwidthUL, diameter.MaxRequestedBandwidthDL, m.Max)
	m.Min = readRates(g, diameter.MinRequestedBandwidthUL, diameter.MinRequestedBandwidthDL, m.Min)
	m.RR, m.RS = g.Uint(diameter.RRBandwidth, m.RR), g.Uint(diameter.RSBandwidth, m.RS)
	for _, described := range g.Groups(diameter.MediaSubComponent) {
		described.Require(diameter.FlowNumber)
		number := described.Uint(diameter.FlowNumber, 0)
		at := slices.IndexFunc(m.Flows, func(f pcc.MediaSubComponent) bool { return f.Number == number })
		if at < 0 {
			at, m.Flows = len(m.Flows), append(m.Flows, pcc.MediaSubComponent{Number: number})
		}
		if amendSubComponent(&m.Flows[at], described, sess); described.Enum(diameter.FlowStatus, 0, pcc.GateRemoved, pcc.GateOpen) == pcc.GateRemoved {
			m.Flows = slices.Delete(m.Flows, at, at+1)
		}
		if len(m.Flows) > maxMediaFlows {
			break
		}
	}
	if len(m.Flows) > maxMediaFlows || len(m.Filters()) > pcc.MaxFilters {
		g.Fail(diameter.Faultf(diameter.InvalidServiceInformation, "a media component can have %d packet filters at most", pcc.MaxFilters))
	}
}

func amendSubComponent(f *pcc.MediaSubComponent, g diameter.Group, sess *pcc.Session) {
	f.Usage = g.Enum(diameter.FlowUsage, 0, pcc.UsageSignalling, f.Usage)
	f.Max = readRates(g, diameter.MaxRequestedBandwidthUL, diameter.MaxRequestedBandwidthDL, f.Max)
	descriptions := g.All(diameter.FlowDescription)
	if len(descriptions) > 0 {
		f.Filters = nil
	}
	for _, description := range descriptions[:min(len(descriptions), pcc.MaxFilters+1)] {
		parsed, err := pcc.ParseFilter(string(description.Data))
		if err != nil {
			g.Fail(diameter.Faultf(diameter.FilterRestrictions, "the flow %.100q: %v", description.Data, err))
		}
		f.Filters = append(f.Filters, parsed.For(sess))
	}
}

func readRates(g diameter.Group, up, down diameter.Attribute, absent pcc.Rates) pcc.Rates {
	return pcc.Rates{Uplink: qos.Rate(g.Uint(up, uint32(absent.Uplink))), Downlink: qos.Rate(g.Uint(down, uint32(absent.Downlink)))}
}
