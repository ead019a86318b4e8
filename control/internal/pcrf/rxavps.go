package pcrf

import (
	"cmp"
	"slices"
	"strings"

	"github.com/firelane-lte/firelane/control/internal/pcrf/diameter"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

const (
	maxComponents = 16
	maxMediaFlows = 16
	maxAction     = 63
)

// amended returns the call as a request leaves it. What the request omits stands.
func (c *call) amended(g diameter.Group, sess *session) *call {
	next := *c
	next.Offer++
	next.Application = cmp.Or(readApplication(g), c.Application)
	next.PushToTalk = c.PushToTalk || g.Has(diameter.MCPTTIdentifier)
	next.Video = c.Video || g.Has(diameter.MCVideoIdentifier)
	next.Priority = g.Enum(diameter.ReservationPriority, 0, 15, c.Priority)
	urn, _, _ := strings.Cut(strings.TrimPrefix(strings.ToLower(g.Text(diameter.ServiceURN)), "urn:service:"), ".")
	if g.Has(diameter.MPSIdentifier) {
		next.Service = policy.NationalSecurity
	} else if urn == "sos" {
		next.Service = policy.EmergencyCall
	}
	next.forgetFailures()
	next.Actions = slices.Clone(c.Actions)
	for _, action := range g.Uints(diameter.SpecificAction) {
		if action <= maxAction && !next.wants(action) {
			next.Actions = append(next.Actions, action)
		}
	}
	next.Media = slices.Clone(c.Media)
	for _, described := range g.Groups(diameter.MediaComponentDescription) {
		described.Require(diameter.MediaComponentNumber)
		number := described.Uint(diameter.MediaComponentNumber, 0)
		at := slices.IndexFunc(next.Media, func(m media) bool { return m.Number == number })
		if at < 0 {
			at, next.Media = len(next.Media), append(next.Media, media{Number: number, Type: mediaOther, Gate: gateOpen})
		}
		if next.Media[at].amend(described, sess); next.Media[at].Gate == gateRemoved {
			next.Media = slices.Delete(next.Media, at, at+1)
		}
		if len(next.Media) > maxComponents {
			g.Fail(diameter.Faultf(diameter.InvalidServiceInformation, "a session can have %d media components at most", maxComponents))
			break
		}
	}
	return &next
}

// readApplication reads an OctetString, which only matters where it is text.
func readApplication(g diameter.Group) string {
	data := g.Bytes(diameter.AFApplicationIdentifier)
	return strings.ToValidUTF8(string(data[:min(len(data), diameter.MaxText)]), "?")
}

func (m *media) amend(g diameter.Group, sess *session) {
	m.Type = g.Uint(diameter.MediaType, m.Type)
	m.Application = cmp.Or(readApplication(g), m.Application)
	m.Priority = g.Enum(diameter.ReservationPriority, 0, 15, m.Priority)
	m.Gate = g.Enum(diameter.FlowStatus, 0, gateRemoved, m.Gate)
	m.Max = readRates(g, diameter.MaxRequestedBandwidthUL, diameter.MaxRequestedBandwidthDL, m.Max)
	m.Min = readRates(g, diameter.MinRequestedBandwidthUL, diameter.MinRequestedBandwidthDL, m.Min)
	m.RR, m.RS = g.Uint(diameter.RRBandwidth, m.RR), g.Uint(diameter.RSBandwidth, m.RS)
	m.Flows = slices.Clone(m.Flows)
	for _, described := range g.Groups(diameter.MediaSubComponent) {
		described.Require(diameter.FlowNumber)
		number := described.Uint(diameter.FlowNumber, 0)
		at := slices.IndexFunc(m.Flows, func(f mediaFlow) bool { return f.Number == number })
		if at < 0 {
			at, m.Flows = len(m.Flows), append(m.Flows, mediaFlow{Number: number})
		}
		if m.Flows[at].amend(described, sess); described.Enum(diameter.FlowStatus, 0, gateRemoved, gateOpen) == gateRemoved {
			m.Flows = slices.Delete(m.Flows, at, at+1)
		}
		if len(m.Flows) > maxMediaFlows {
			break
		}
	}
	if len(m.Flows) > maxMediaFlows || len(m.filters()) > maxFilters {
		g.Fail(diameter.Faultf(diameter.InvalidServiceInformation, "a media component can have %d packet filters at most", maxFilters))
	}
}

func (f *mediaFlow) amend(g diameter.Group, sess *session) {
	f.Usage = g.Enum(diameter.FlowUsage, 0, usageSignalling, f.Usage)
	f.Max = readRates(g, diameter.MaxRequestedBandwidthUL, diameter.MaxRequestedBandwidthDL, f.Max)
	descriptions := g.All(diameter.FlowDescription)
	if len(descriptions) > 0 {
		f.Filters = nil
	}
	for _, description := range descriptions[:min(len(descriptions), maxFilters+1)] {
		parsed, err := parseFilter(string(description.Data))
		if err != nil {
			g.Fail(diameter.Faultf(diameter.FilterRestrictions, "the flow %.100q: %v", description.Data, err))
		}
		if parsed = parsed.turnedTo(sess); parsed == (filter{Uplink: parsed.Uplink}) && len(sess.Addresses) > 0 {
			parsed.Device.Prefix = sess.Addresses[0] // a packet filter must not be empty
		}
		f.Filters = append(f.Filters, parsed)
	}
}
