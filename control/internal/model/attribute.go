package model

import "github.com/firelane-lte/firelane/control/api"

// Every value of each attribute. Those that have an order are listed with the most important first.
var (
	UserTypes     = []api.UserType{api.Primary, api.Secondary, api.Commercial}
	AppTypes      = []api.AppType{api.CriticalVoice, api.CriticalData, api.CriticalVideo, api.Voice, api.Video, api.Data}
	Duties        = []api.Duty{api.OnDuty, api.OffDuty}
	Locations     = []api.Location{api.Home, api.Away}
	IncidentRoles = []api.IncidentRole{api.Command, api.Operations, api.Planning, api.Logistics, api.Finance}
	Influences    = []api.Influence{api.HighInfluence, api.NormalInfluence, api.LowInfluence}
	Actors        = []api.Actor{api.ActorSelf, api.ActorResponder, api.ActorDispatcher, api.ActorApplication}
)
