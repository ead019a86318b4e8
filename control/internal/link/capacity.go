package link

import (
	"context"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/internal/wire"
)

// An agent that has this many reports waiting drops the next, and its engine says that it did not answer.
const maxWaitingCapacities = 1024

// CapacityReport says what a site's link carries now. With no Stated capacity it ends the last report.
type CapacityReport struct {
	Site   string             `json:"site"`
	Stated *wire.SiteCapacity `json:"stated,omitempty"`
	// Except is the ID of an agent that has been given the report already.
	Except string `json:"except,omitempty"`
}

// CapacityAnswer says what an agent made of a [CapacityReport].
type CapacityAnswer struct {
	// Taken is false if the agent does not have the site, or if the report is Invalid.
	Taken   bool                  `json:"taken,omitempty"`
	InForce wire.ReportedCapacity `json:"in_force,omitzero"`
	Invalid string                `json:"invalid,omitempty"`
	// Fault says why a report that was taken is not enforced.
	Fault string `json:"fault,omitempty"`
}

// SendCapacity is [Hub.Ask] for a report of a site's capacity. It is sent once, and waits for no large delta.
func (h *Hub) SendCapacity(ctx context.Context, report CapacityReport, timeout time.Duration) (answers []Answer, silent []api.Agent) {
	return h.ask(ctx, "", timeout, "", func(replyTo string) error {
		return send(h.conn, toAgentsUrgent, urgentMessage{ReplyTo: replyTo, Capacity: &report})
	})
}

// takeCapacities takes reports in the order they came, apart from emergencies, which must not wait for a link to be reshaped.
func (f *Follower) takeCapacities(ctx context.Context, conn *nats.Conn, waiting <-chan urgentMessage) {
	for {
		select {
		case <-ctx.Done():
			return
		case asked := <-waiting:
			var taken CapacityAnswer
			if asked.Capacity.Except != f.identity.ID {
				taken = f.enforcer.ReportCapacity(*asked.Capacity)
			}
			_ = send(conn, asked.ReplyTo, Answer{Agent: f.identity, Capacity: &taken}) // the engine reports an agent that it did not hear
		}
	}
}
