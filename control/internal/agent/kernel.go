package agent

import (
	"fmt"
	"log/slog"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// kernel is the data plane, and the changes that it has refused so far. The table's lock covers the latter.
type kernel struct {
	// Plane is nil until the agent starts.
	Plane
	log *slog.Logger
	// refused holds what the kernel still has of each slot whose last change it refused.
	refused map[uint32][]dataplane.Bearer
	fault   error
}

func newKernel(log *slog.Logger) *kernel {
	return &kernel{log: log, refused: map[uint32][]dataplane.Bearer{}}
}

// apply changes the bearers of the UE in a slot. A refusal is logged, and remembered for retry.
func (k *kernel) apply(slot uint32, before, after []dataplane.Bearer) error {
	if held, retrying := k.refused[slot]; retrying {
		before = held
	}
	err := k.Apply(before, after)
	if err == nil {
		delete(k.refused, slot)
		return nil
	}
	if len(k.refused) == 0 {
		k.log.Error("the kernel refused a UE's bearers; trying again every few seconds", "error", err)
	}
	k.refused[slot], k.fault = before, err
	return fmt.Errorf("stored, but not yet in force: %w", err)
}

// retry tries a bounded number of refused changes, which the map's random order varies from call to call.
func (k *kernel) retry(wanted func(slot uint32) []dataplane.Bearer) {
	budget := 256
	for slot := range k.refused {
		_ = k.apply(slot, nil, wanted(slot)) // it stays on the list
		if budget--; budget == 0 {
			return
		}
	}
}

func (k *kernel) noteTransit(u *sessions.UE) {
	for _, address := range u.Transit {
		k.NoteTransit(address)
	}
}

// planeBearers returns a UE's flows as the kernel is to have them.
func planeBearers(u *sessions.UE, classes qos.Classes) []dataplane.Bearer {
	if len(u.Flows) == 0 {
		return nil
	}
	bearers := make([]dataplane.Bearer, len(u.Flows))
	for index := range u.Flows {
		f := &u.Flows[index]
		bearers[index] = dataplane.Bearer{
			Uplink: f.Effective.Rates[qos.Uplink].On(f.Uplink.Tunnel), GBR: f.GBR, APN: f.APN,
			Downlink:  f.Effective.Rates[qos.Downlink].On(f.Downlink.Tunnel),
			Treatment: f.Treatment, Site: f.Site, Forwarding: f.Forwarding, Flows: f.Filters,
		}
		if !f.GBR || f.Admission == admission.Guaranteed {
			bearers[index].DelayBudget = classes.Of(f.Effective.QCI).DelayBudget
		}
	}
	return bearers
}
