package api

import (
	"time"

	"github.com/firelane-lte/firelane/internal/wire"
)

// What an agent reports of itself.
type (
	// Bearer is a bearer as it was signalled or loaded, and what became of it.
	Bearer = wire.Bearer
	// Site is a backhaul link and its state.
	Site = wire.Site
	// AdmissionEvent says that a GBR bearer lost, was denied or regained its guarantee.
	AdmissionEvent = wire.AdmissionEvent
	// SiteCapacity is what a modem or a radio says that a site's link now carries.
	SiteCapacity = wire.SiteCapacity
	// ReportedCapacity is a [SiteCapacity] as it is in force.
	ReportedCapacity = wire.ReportedCapacity
	// Status is the state of one process.
	Status = wire.Status
)

// Agent is what an engine knows of an agent.
type Agent struct {
	ID        string    `json:"id"`
	Name      string    `json:"name"`
	Connected bool      `json:"connected"`
	Current   bool      `json:"current" doc:"It enforces the latest policy"`
	Revision  uint64    `json:"revision"`
	LastSeen  time.Time `json:"last_seen"`
	Problem   string    `json:"problem,omitempty"`
}

// AgentBearer is a bearer, and the agent that enforces it.
type AgentBearer struct {
	Bearer
	Agent string `json:"agent"`
}

// AgentSite is a site, and the agent that shapes it.
type AgentSite struct {
	Site
	Agent string `json:"agent"`
}

// AgentEvent is an admission event, and the agent that numbered it.
type AgentEvent struct {
	AdmissionEvent
	Agent string `json:"agent"`
}

// UserBearers are the bearers of a user's devices, which also say where those are.
type UserBearers struct {
	Bearers  []AgentBearer `json:"bearers"`
	Warnings []string      `json:"warnings"`
}

// CapacityOutcome is the answer to a report of a site's capacity, or to its end.
type CapacityOutcome struct {
	// ReportedCapacity is what the first of the agents has in force. Each keeps the rates within its own configuration.
	ReportedCapacity
	Agents   []string `json:"agents" doc:"The agents that have the site, and took the report"`
	Warnings []string `json:"warnings" doc:"With none, every agent that has the site took it"`
}
