package s1

import (
	"cmp"
	"slices"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/nas"
	"github.com/firelane-lte/firelane/control/internal/proto/s1ap"
)

// request is what an initiating message says of one E-RAB, while it waits for its outcome.
type request struct {
	procedure        s1ap.Procedure
	id               uint8
	uplink, downlink eps.Endpoint
	qos              *eps.QoS
	// ambr is the UE-AMBR that came with it.
	ambr *eps.Rates
	nas  nas.Message
	// seq is the editor's number of the message.
	seq uint64
}

// requests are those that wait on one connection: at most one for each procedure and E-RAB.
type requests []request

func (q *requests) put(r request) {
	q.take(r.procedure, r.id)
	*q = append(*q, r)
}

func (q *requests) take(procedure s1ap.Procedure, id uint8) (request, bool) {
	at := slices.IndexFunc(*q, func(r request) bool { return r.procedure == procedure && r.id == id })
	if at < 0 {
		return request{}, false
	}
	r := (*q)[at]
	if *q = slices.Delete(*q, at, at+1); len(*q) == 0 {
		*q = nil
	}
	return r, true
}

func (q *requests) takeAll(procedure s1ap.Procedure) (taken []request) {
	var kept requests
	for _, r := range *q {
		if r.procedure == procedure {
			taken = append(taken, r)
		} else {
			kept = append(kept, r)
		}
	}
	*q = kept
	return taken
}

// answer takes the requests that a response names, and returns those that it grants, with the eNodeB's tunnels.
func (q *requests) answer(m *s1ap.Message) (granted []request) {
	for _, id := range m.Dropped {
		q.take(m.Procedure, id)
	}
	for _, erab := range m.ERABs {
		if r, ok := q.take(m.Procedure, erab.ID); ok {
			r.downlink = cmp.Or(erab.Endpoint, r.downlink)
			granted = append(granted, r)
		}
	}
	return granted
}
