package agent

import (
	"net/netip"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

// LearnedUE is all that signalling has shown of one UE.
type LearnedUE struct {
	// ID is not 0, and stays the same for as long as the UE is known, across restarts too.
	ID         uint64
	IMSI, Cell string
	// Bearers are in the order of their last change. Their own IMSI is not read.
	Bearers []LearnedBearer
	// Transit lists the nodes of the UE's other GTP-U leg.
	Transit []netip.Addr
	// State is the learner's own, and is stored with the UE.
	State []byte
}

// LearnedBearer is a bearer and the tunnels that carry its packets during a handover.
type LearnedBearer struct {
	qos.Bearer
	Forwarding []qos.Tunnel
}

// Policy decides a bearer's treatment before admission. It is asked only about UEs whose IMSI is known.
// It runs under the agent's lock, so it must be quick and must not call the agent.
type Policy func(Subject) Effective

// Subject is a bearer as it was signalled, and where its UE is. Cell and Site are empty where unknown.
type Subject struct {
	IMSI, Cell, Site string
	Bearer           qos.Bearer
}

// Effective is a bearer after policy.
type Effective struct {
	// Bearer gives the QCI, the ARP and the rates. Nothing else in it is read.
	Bearer qos.Bearer
	// Emergency lets a GBR bearer pre-empt and never be a victim, and gives any other the emergency lane.
	Emergency bool
	// Flows apply to a non-GBR bearer. Those past [dataplane.MaxFlows] are left out.
	Flows []FlowRule
}

// FlowRule gives some of a bearer's packets the lane and mark of another class.
type FlowRule struct {
	// Match's own treatment is not read.
	Match     dataplane.Flow
	QCI       qos.QCI
	ARPLevel  uint8
	Emergency bool
}

// Reevaluated is a bearer after policy was asked again, and whether the answer was new.
type Reevaluated struct {
	wire.Bearer
	Changed bool
}

// Whereabouts say where a UE is. Bearers is 0 once it has gone, and Site is empty while it is idle.
type Whereabouts struct {
	IMSI, Cell, Site string
	Bearers          int
}

// BearerFilter narrows a listing. An empty field matches every bearer.
type BearerFilter struct{ IMSI, Site string }
