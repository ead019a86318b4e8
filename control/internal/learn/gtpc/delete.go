package gtpc

import (
	"slices"

	"github.com/firelane-lte/firelane/control/internal/proto/gtpv2"
	"github.com/firelane-lte/firelane/control/internal/sessions"
)

// deletes reports whether a request names a bearer. With no name at all, a Delete Session is for the whole tunnel.
func (x *exchange) deletes(f *sessions.FlowContext) bool {
	if x.Type == gtpv2.DeleteSession && (x.LinkedEBI == 0 || x.Scope) {
		return f.InCore()
	}
	return f.InSession(x.LinkedEBI) || slices.ContainsFunc(x.EBIs, f.InSession)
}

func (x *exchange) deleteBearers() {
	// Under ISR, the bearers stay until both the MME and the SGSN have deleted them.
	underISR := x.ue.Find(func(f *sessions.FlowContext) bool { return f.ISR && x.holds(f) }) != nil
	if x.Cause == gtpv2.ISRDeactivation || underISR && x.Type == gtpv2.DeleteSession && !x.Operation && !x.Scope {
		x.each(func(f *sessions.FlowContext) {
			if x.Cause == gtpv2.ISRDeactivation || x.deletes(f) {
				f.ISR = false
				x.edit.Changes.Mark(f.UE)
			}
		})
		return
	}
	// While a UE moves to an S-GW whose S11 is not seen, the bearers that only the radio shows are the new ones.
	superseded := func(f *sessions.FlowContext) bool {
		return f.InCore() && x.deletes(f) && x.bearer(f.EBI) != f && x.holds(f)
	}
	moved := x.Scope || x.ue.Find(superseded) != nil
	x.edit.Flows.RemoveWhere(x.ue, func(f *sessions.FlowContext) bool {
		return x.holds(f) && x.deletes(f) && x.accepts(f.EBI) && (f.InCore() || !moved)
	})
}
