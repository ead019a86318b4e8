package pcrf

import (
	"context"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/link"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/pcc"
	"github.com/firelane-lte/firelane/control/internal/pcrf/journal"
	"github.com/firelane-lte/firelane/control/internal/policy"
)

const heartbeatSubject = "firelane.engines.pcrf"

// engineClient is all that the PCRF asks of the engine that it runs in.
type engineClient struct{ engine *engine.Engine }

// watch has changed called with the devices whose policy changes, and whether everybody's may have.
func (c engineClient) watch(changed func(imsis []string, everybody bool)) {
	c.engine.Watch(func(keys []string) {
		changed(keys, slices.ContainsFunc(keys, func(key string) bool { return !policy.IsDeviceKey(key) }))
	})
}

// subscriber is the [policyView]'s.
func (c engineClient) subscriber(imsi string, use func(s policy.Subscriber, current bool)) {
	noWait, cancel := context.WithCancel(context.Background())
	cancel()
	if _, err := engine.Peek(noWait, c.engine, func(held *state.State) (any, error) {
		use(held.Policy.Subscriber(imsi), true)
		return nil, nil
	}); err != nil {
		use(policy.Stranger(), false)
	}
}

// learned is the [auditor]'s.
func (c engineClient) learned(ctx context.Context, imsis []string) (map[string][]pcc.LearnedBearer, error) {
	answers, _, err := c.engine.Ask(ctx, link.Question{Topic: link.Bearers, IMSIs: imsis}, auditInterval)
	byIMSI := map[string][]pcc.LearnedBearer{}
	for _, answer := range answers {
		for _, b := range answer.Bearers {
			byIMSI[b.IMSI] = append(byIMSI[b.IMSI], pcc.LearnedBearer{
				Class: pcc.Class{QCI: b.QCI, ARP: b.ARP}, APN: b.APN,
				Signalled: b.Cell != "", Connected: b.Downlink.Address.IsValid(), NotAdmitted: b.Admission != "" && b.Admission != "guaranteed",
			})
		}
	}
	return byIMSI, err
}

// writeSettled tells agents, through the model, which of some devices' bearers to leave alone.
// There are seldom any, so the engine's log is seldom written.
func (c engineClient) writeSettled(ctx context.Context, s *store, view *policyView, imsis []string) error {
	_, _, err := engine.Write(ctx, c.engine, engine.Request{}, func(tx *state.Tx) (any, error) {
		s.Lock()
		defer s.Unlock()
		for _, imsi := range imsis {
			switch classes := pcc.Settled(s.table.OfDevice(imsi), view.of(tx.Policy.Subscriber(imsi), tx.Now)); {
			case sameSet(classes, tx.Records.SettledOn(imsi)):
			case len(classes) == 0:
				tx.Delete(model.KindSettled, imsi)
			default:
				tx.Put(&model.Settled{IMSI: imsi, Classes: classes})
			}
		}
		return nil, nil
	})
	return err
}

func (c engineClient) sendHeartbeat(data []byte) {
	if conn := c.engine.Conn(); conn != nil {
		_ = conn.Publish(heartbeatSubject, data) // the next one follows soon
	}
}

// follow runs the journal and hears other engines' heartbeats, until ctx ends or the engine loses its store.
// It calls hearing once it has begun to listen.
func (c engineClient) follow(ctx context.Context, j *journal.Journal, hear func(data []byte), hearing func()) error {
	stream, lost, err := c.engine.Journal(ctx, "SESSIONS")
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-lost:
			cancel()
		case <-ctx.Done():
		}
	}()
	conn := c.engine.Conn()
	if conn == nil {
		return engine.ErrUnavailable
	}
	subscription, err := conn.Subscribe(heartbeatSubject, func(message *nats.Msg) { hear(message.Data) })
	if err != nil {
		return err
	}
	defer func() { _ = subscription.Unsubscribe() }() // it fails only if the connection is gone
	hearing()
	return j.Run(ctx, stream)
}
