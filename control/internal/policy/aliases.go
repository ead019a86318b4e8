package policy

import (
	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/dataplane"
)

// Old names, until their users have moved.
type (
	AppType   = api.AppType
	Class     = api.Class
	Decision  = api.Decision
	Line      = api.Line
	Rates     = api.Rates
	DataLimit = api.DataLimit
	Influence = api.Influence
	Urgency   = api.Urgency
	Settled   = model.Settled
)

// Old names.
const (
	CriticalData  = api.CriticalData
	CriticalVideo = api.CriticalVideo
	CriticalVoice = api.CriticalVoice
	Data          = api.Data
	Video         = api.Video
	Voice         = api.Voice
	Routine       = api.Routine
	DefaultAgency = model.DefaultAgency
	KindSettled   = model.KindSettled
)

// Old names.
var (
	Influences = model.Influences
	Kinds      = model.Kinds
)

// PlaneFlow returns the filter as the data plane takes it.
func PlaneFlow(f model.PacketFilter) dataplane.Flow {
	return dataplane.Flow{
		Device: f.Device, Remote: f.Remote, DevicePorts: dataplane.PortRange(f.DevicePorts), RemotePorts: dataplane.PortRange(f.RemotePorts),
		Protocol: f.Protocol, InnerDSCP: f.InnerDSCP, MatchDSCP: f.MatchDSCP,
	}
}

type oldMatch = dataplane.Flow
