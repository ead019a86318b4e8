package pcc

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// The values of Media-Type, Flow-Status and Flow-Usage that matter here.
const (
	mediaAudio   = 0
	mediaVideo   = 1
	mediaControl = 4
	MediaOther   = 0xffffffff

	GateOpen    = 2
	GateRemoved = 4

	usageRTCP       = 1
	UsageSignalling = 2
)

const (
	qciSignalling         qos.QCI = 5
	qciCriticalSignalling qos.QCI = 69
	qciCriticalData       qos.QCI = 70
)

// defaultRates are what audio and video are guaranteed when their caller names no bandwidth.
var defaultRates = map[uint32]qos.Rate{mediaAudio: 64 * qos.Kbit, mediaVideo: 512 * qos.Kbit}

// Call is an AF session: what an application has asked for one device.
type Call struct {
	Party
	// Session is the key of the session that it is bound to, and Bound when that began.
	Session string     `json:"session"`
	Bound   time.Time  `json:"bound"`
	Address netip.Addr `json:"address"`
	// Version counts its requests.
	Version uint32 `json:"offer"`

	Application string           `json:"application,omitempty"`
	PushToTalk  bool             `json:"mcptt,omitempty"`
	Video       bool             `json:"mcvideo,omitempty"`
	Service     policy.Service   `json:"service,omitempty"`
	Priority    uint32           `json:"priority,omitempty"`
	Media       []MediaComponent `json:"media,omitempty"`

	// Actions are the Specific-Actions that the caller asked for, and Notified what it last heard of each component.
	Actions  []uint32             `json:"actions,omitempty"`
	Notified map[uint32]RuleState `json:"told,omitempty"`
	Aborted  time.Time            `json:"aborted,omitzero"`

	// orphaned is when this engine first saw it with no session.
	orphaned time.Time
}

// Key returns the call's key in a [Table].
func (c *Call) Key() string { return c.CallKey() }

// nextVersion returns a copy for a new request to amend.
func (c *Call) nextVersion() *Call {
	next := *c
	next.Version++
	next.Actions, next.Media = slices.Clone(c.Actions), slices.Clone(c.Media)
	for i := range next.Media {
		next.Media[i].Flows = slices.Clone(next.Media[i].Flows)
	}
	next.forgetFailures()
	return &next
}

func (c *Call) wants(action uint32) bool { return slices.Contains(c.Actions, action) }

// MediaComponent is one medium of a call, such as its audio. It gets a rule of its own.
type MediaComponent struct {
	Number      uint32 `json:"number"`
	Type        uint32 `json:"type"`
	Application string `json:"application,omitempty"`
	Priority    uint32 `json:"priority,omitempty"`
	Gate        uint32 `json:"gate"`
	Max         Rates  `json:"max,omitzero"`
	Min         Rates  `json:"min,omitzero"`
	// RR and RS are the bandwidths of RTCP's receivers and senders.
	RR    uint32              `json:"rr,omitempty"`
	RS    uint32              `json:"rs,omitempty"`
	Flows []MediaSubComponent `json:"flows,omitempty"`
}

// MediaSubComponent is one flow of a medium, in both directions.
type MediaSubComponent struct {
	Number  uint32   `json:"number"`
	Usage   uint32   `json:"usage,omitempty"`
	Max     Rates    `json:"max,omitzero"`
	Filters []Filter `json:"filters,omitempty"`
}

func (m *MediaComponent) has(usage uint32) bool {
	return slices.ContainsFunc(m.Flows, func(f MediaSubComponent) bool { return f.Usage == usage })
}

func (m *MediaComponent) signalling() bool { return m.Type == mediaControl || m.has(UsageSignalling) }

// gate stays open for RTCP, which must flow while its media are on hold.
func (m *MediaComponent) gate() uint32 {
	if m.has(usageRTCP) {
		return GateOpen
	}
	return m.Gate
}

// Filters returns the packet filters of all its flows, each once.
func (m *MediaComponent) Filters() (filters []Filter) {
	for _, flow := range m.Flows {
		for _, stated := range flow.Filters {
			for _, f := range stated.explicit() {
				if !slices.Contains(filters, f) {
					filters = append(filters, f)
				}
			}
		}
	}
	return filters
}

// rates returns the GBR and the MBR that the component needs in one direction (TS 29.213, section 6.3).
func (m *MediaComponent) rates(direction qos.Direction) (gbr, mbr qos.Rate) {
	var own, rtcp qos.Rate
	for _, flow := range m.Flows {
		if flow.Usage == usageRTCP {
			rtcp += flow.Max.Of(direction)
		} else {
			own += flow.Max.Of(direction)
		}
	}
	mbr = cmp.Or(own, m.Max.Of(direction), m.Min.Of(direction))
	if m.has(usageRTCP) {
		rtcp = cmp.Or(rtcp, qos.Rate(m.RR)+qos.Rate(m.RS), mbr/20)
	}
	gbr = min(cmp.Or(m.Min.Of(direction), mbr), mbr)
	return gbr + rtcp, mbr + rtcp
}

// request puts a component in the policy's terms.
func (c *Call) request(m *MediaComponent, subscriber policy.Subscriber) policy.Call {
	request := policy.Call{Application: cmp.Or(m.Application, c.Application), Service: c.Service, Address: c.Address}
	if !subscriber.HasApplication(request.Application) {
		request.Application = string(c.typeOf(m, strings.ToLower(request.Application)))
	}
	// Reservation-Priority runs from 1 up to 15, and 0 is its default.
	request.Rank = 2
	if priority := cmp.Or(m.Priority, c.Priority); priority > 0 {
		request.Rank = int(15-priority) / 5
		request.Influence = model.Influences[request.Rank]
	}
	if m.signalling() {
		return request
	}
	request.Guarantee.Uplink, request.Limit.Uplink = m.rates(qos.Uplink)
	request.Guarantee.Downlink, request.Limit.Downlink = m.rates(qos.Downlink)
	if request.Guarantee == (Rates{}) {
		request.Guarantee = Rates{Uplink: defaultRates[m.Type], Downlink: defaultRates[m.Type]}
	}
	return request
}

func (c *Call) typeOf(m *MediaComponent, application string) api.AppType {
	pushToTalk, video := c.PushToTalk || strings.Contains(application, "mcptt"), c.Video || strings.Contains(application, "mcvideo")
	switch {
	case pushToTalk && (m.Type == mediaAudio || m.Type == MediaOther || m.signalling()):
		return api.CriticalVoice
	case video && (m.Type == mediaAudio || m.Type == MediaOther), (pushToTalk || video) && m.Type == mediaVideo:
		return api.CriticalVideo
	case pushToTalk || video:
		return api.CriticalData
	case m.Type == mediaAudio || m.signalling():
		return api.Voice
	case m.Type == mediaVideo:
		return api.Video
	}
	return api.Data
}

func (c *Call) signallingQCI() qos.QCI {
	if c.PushToTalk || c.Video {
		return qciCriticalSignalling
	}
	return qciSignalling
}
