package mme

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/gtpc"
)

// Request is one bearer of a Create, Update or Delete Bearer Request. Retransmissions are left out.
type Request struct {
	// Time is when it reached the MME.
	Time time.Time
	// Type is gtpc.CreateBearerRequest, gtpc.UpdateBearerRequest or gtpc.DeleteBearerRequest.
	Type uint8
	// Bearer is as the request left it, or as it was before its deletion.
	Bearer qos.Bearer
	// Cause is the MME's answer.
	Cause uint8
}

// Requests returns every bearer request so far, oldest first.
func (m *MME) Requests() []Request {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.requests)
}

// AwaitRequest returns the first request, past or future, that matches. Match must not call the MME.
func (m *MME) AwaitRequest(ctx context.Context, match func(Request) bool) (found Request, err error) {
	err = m.await(ctx, func() bool {
		i := slices.IndexFunc(m.requests, match)
		if i >= 0 {
			found = m.requests[i]
		}
		return i >= 0
	})
	return found, err
}

// RefuseBearers answers later Create Bearer Requests with a cause such as gtpc.NoResources,
// as when the radio lacks the QCI. The cause 0 accepts them again.
func (m *MME) RefuseBearers(cause uint8) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.refusalCause = cause
}

// answer needs the lock.
func (m *MME) answer(request gtpc.Message, arrival time.Time) gtpc.Message {
	response := gtpc.Message{Type: request.Type + 1, Sequence: request.Sequence}
	ue := m.ues[request.TEID]
	if ue == nil {
		response.IEs = gtpc.IEs{gtpc.Cause(gtpc.ContextNotFound)}
		return response
	}
	cause := uint8(gtpc.Accepted)
	var touched []*qos.Bearer
	var ies gtpc.IEs
	switch request.Type {
	case gtpc.CreateBearerRequest:
		cause, touched, ies = ue.createBearers(request.IEs)
	case gtpc.UpdateBearerRequest:
		touched, ies = ue.updateBearers(request.IEs)
	case gtpc.DeleteBearerRequest:
		touched, ies = ue.deleteBearers(request.IEs)
	}
	for _, bearer := range touched {
		m.requests = append(m.requests, Request{arrival, request.Type, ue.row(bearer), cause})
	}
	response.TEID, response.IEs = ue.sgwTEID, append(gtpc.IEs{gtpc.Cause(cause)}, ies...)
	return response
}

func (ue *UE) createBearers(request gtpc.IEs) (cause uint8, created []*qos.Bearer, ies gtpc.IEs) {
	contexts := request.All(gtpc.TypeBearerContext)
	cause = cmp.Or(ue.mme.refusalCause, gtpc.Accepted)
	if len(ue.bearers)+len(contexts) > lastEBI-defaultEBI+1 {
		cause = gtpc.NoResources
	}
	for _, asked := range contexts {
		bearer := &qos.Bearer{Uplink: qos.Leg{Tunnel: asked.Members().Tunnel(gtpc.S1USGW)}}
		readQoS(asked.Members(), bearer)
		members := gtpc.IEs{gtpc.Cause(cause), gtpc.FTEID(gtpc.S1USGW, bearer.Uplink.Tunnel).At(1)}
		if cause == gtpc.Accepted {
			for bearer.EBI = defaultEBI; ue.bearers[bearer.EBI] != nil; {
				bearer.EBI++
			}
			bearer.Downlink.Tunnel = ue.firstTunnel(asked.Members())
			ue.bearers[bearer.EBI] = bearer
			members = append(members, gtpc.FTEID(gtpc.S1UENodeB, bearer.Downlink.Tunnel))
		}
		created, ies = append(created, bearer), append(ies, gtpc.BearerContext(append(members, gtpc.EBI(bearer.EBI))...))
	}
	return cause, created, append(ies, gtpc.ULI(trackingArea, ue.cell.ID))
}

func (ue *UE) updateBearers(request gtpc.IEs) (updated []*qos.Bearer, ies gtpc.IEs) {
	readAMBR(request, &ue.ambr)
	for _, asked := range request.All(gtpc.TypeBearerContext) {
		ebi := asked.Members().Find(gtpc.TypeEBI, 0).Byte()
		if bearer := ue.bearers[ebi]; bearer != nil {
			readQoS(asked.Members(), bearer)
			updated = append(updated, bearer)
		}
		ies = append(ies, ue.outcome(ebi))
	}
	return updated, ies
}

func (ue *UE) deleteBearers(request gtpc.IEs) (deleted []*qos.Bearer, ies gtpc.IEs) {
	if linked := request.Find(gtpc.TypeEBI, 0); linked.Value != nil {
		for _, bearer := range ue.bearers {
			deleted = append(deleted, bearer)
		}
		ue.forget()
		return deleted, gtpc.IEs{linked}
	}
	for _, asked := range request.All(gtpc.TypeEBI) {
		ies = append(ies, ue.outcome(asked.Byte()))
		if bearer := ue.bearers[asked.Byte()]; bearer != nil {
			deleted = append(deleted, bearer)
			delete(ue.bearers, bearer.EBI)
		}
	}
	return deleted, ies
}

func (ue *UE) outcome(ebi uint8) gtpc.IE {
	if ue.bearers[ebi] == nil {
		return gtpc.BearerContext(gtpc.EBI(ebi), gtpc.Cause(gtpc.ContextNotFound))
	}
	return gtpc.BearerContext(gtpc.EBI(ebi), gtpc.Cause(gtpc.Accepted))
}
