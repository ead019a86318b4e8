package dataplane

import (
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// MaxBearers is the most that [Options.MaxBearers] can be.
const MaxBearers = 8_000_000

// Options say where and how a [Plane] enforces.
type Options struct {
	Interfaces []string
	Role       qos.Role
	// StateDir holds the record of what was added to the kernel, and tells this plane from others.
	StateDir   string
	MaxBearers int
	// DelayBudgets are for the packets that have none of their own; see [qos.Classes.DelayBudgets]. Zero takes the standard QCIs'.
	DelayBudgets [qos.Lanes]time.Duration
	// Observe counts what enforcement would do, and drops, queues and marks nothing.
	Observe bool
	// NoXDP polices arriving packets in tc. Some drivers reset the link when XDP is first attached.
	NoXDP bool
	// PCP gives the frames of a lane an 802.1p priority from 0 to 7. A lane that is absent keeps its frames' own.
	PCP map[qos.Lane]uint8
}

// Status is how a [Plane] is attached, and what it has seen.
type Status struct {
	Interfaces []InterfaceStatus
	// Dropped counts drops by reason, and Passed the packets let through with no bearer's treatment.
	Dropped, Passed map[string]uint64
	// Tunnels, Buckets and FlowSets count the table entries in use.
	Tunnels, Buckets, FlowSets int
	// MapBytes is the kernel memory that the maps take.
	MapBytes uint64
	// Warnings are sentences for the operator.
	Warnings []string
}

// InterfaceStatus is how one interface is attached.
type InterfaceStatus struct {
	Name     string
	Attached bool
	// Ingress is "xdp" or "tc".
	Ingress string
	// Note says why the interface is not attached, or why XDP is not used.
	Note string
	// Queues is how many transmit queues the sites are spread over.
	Queues int
}
