package agent

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/clock"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/control/internal/store"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// TreatmentsName is the file in the state directory that keeps the engine's last word.
const TreatmentsName = "treatments.store"

// documentsPerRecord keeps a rewrite from growing one buffer for all, which would stall an emergency.
const documentsPerRecord = 1000

// Treatments applies the engine's documents to the agent's bearers. It stores them too, so that an
// agent that restarts with no engine goes on as before. Its methods are safe for concurrent use.
type Treatments struct {
	agent *Agent
	store *store.Log

	// changing is held through each change. Take it before the table's lock, and viewing after that.
	changing  sync.Mutex
	documents map[string]string

	viewing sync.RWMutex
	view    *policy.View
}

func newTreatments(a *Agent) *Treatments {
	return &Treatments{agent: a, documents: map[string]string{}, view: policy.NewView()}
}

// OpenTreatments reads the stored documents and makes them the agent's policy. Call it before [Agent.Start].
func OpenTreatments(a *Agent, stateDir string) (*Treatments, error) {
	t := newTreatments(a)
	var err error
	if t.store, err = store.Open(filepath.Join(stateDir, TreatmentsName), t.replay); err != nil {
		return nil, err
	}
	a.SetPolicy(t.treat)
	return t, nil
}

// replay reads a record, which is one change: a JSON object of documents, in which "" deletes.
func (t *Treatments) replay(record []byte) error {
	var changed map[string]string
	if err := json.Unmarshal(record, &changed); err != nil {
		return err
	}
	return t.put(changed)
}

// put takes every document that can be read, and takes the others out of changed.
func (t *Treatments) put(changed map[string]string) (fault error) {
	updates := make([]policy.Update, 0, len(changed))
	for key, document := range changed {
		update, err := policy.ReadDocument(key, []byte(document))
		if err != nil {
			fault = err
			delete(changed, key)
			continue
		}
		updates = append(updates, update)
		if t.documents[key] = document; document == "" {
			delete(t.documents, key)
		}
	}
	t.viewing.Lock()
	defer t.viewing.Unlock()
	for _, update := range updates {
		t.view.Put(update)
	}
	return fault
}

// Set puts documents in force, of which a nil one is deleted. With replaceAll, so are all that are not named.
//
// A document that cannot be read keeps its last value and is reported, but holds up no other: a policy
// from a newer release must not stop an emergency. Nor does a full disk, which [Treatments.Fault] reports.
func (t *Treatments) Set(documents map[string][]byte, replaceAll bool) error {
	touched, err := t.change(documents, replaceAll)
	t.agent.Reevaluate(touched...) // with no lock, so that an emergency does not wait while a new policy reaches every device
	return err
}

func (t *Treatments) change(documents map[string][]byte, replaceAll bool) (touched []string, _ error) {
	t.changing.Lock()
	defer t.changing.Unlock()
	changed := map[string]string{}
	for key, document := range documents {
		if t.documents[key] != string(document) {
			changed[key] = string(document)
		}
	}
	if replaceAll {
		for key := range t.documents {
			if _, named := documents[key]; !named {
				changed[key] = ""
			}
		}
	}
	err := t.put(changed)
	if len(changed) > 0 {
		// Stored first, so that what the kernel has had is never taken back by a restart.
		t.store.Append(encodeChange(changed))
		_ = t.store.Flush() // Fault tells
	}
	return t.touchedBy(changed), err
}

func encodeChange(changed map[string]string) []byte {
	record, _ := json.Marshal(changed) // it holds only strings
	return record
}

// touchedBy returns the devices that changed, and after a shared document every other that has a user.
func (t *Treatments) touchedBy(changed map[string]string) []string {
	var imsis []string
	shared := false
	for key := range changed {
		if policy.IsDeviceKey(key) {
			imsis = append(imsis, key)
		} else if _, isToken := auth.TokenOfKey(key); !isToken {
			shared = true
		}
	}
	if shared {
		for key := range t.documents {
			if _, listed := changed[key]; !listed && policy.IsDeviceKey(key) {
				imsis = append(imsis, key)
			}
		}
	}
	return imsis
}

// treat is the agent's [Policy], and so runs under the table's lock.
func (t *Treatments) treat(s Subject) Effective {
	t.viewing.RLock()
	defer t.viewing.RUnlock()
	subscriber := t.view.Subscriber(s.IMSI)
	if !subscriber.Known() {
		return Effective{Bearer: s.Bearer}
	}
	at := policy.Setting{Site: s.Site, Cell: s.Cell, Now: time.Now(), Classes: t.agent.qosClasses()}
	treatment := subscriber.Treat(&s.Bearer, at)
	effective := Effective{Bearer: treatment.Effective(s.Bearer), Emergency: treatment.Urgency != api.Routine}
	if !treatment.Lane.Reserved() {
		limit, b := subscriber.DataLimit(at), &effective.Bearer
		b.Uplink.UEAMBR, b.Downlink.UEAMBR = limit.Cap(qos.Uplink, b.Uplink.UEAMBR), limit.Cap(qos.Downlink, b.Downlink.UEAMBR)
	}
	for _, flow := range treatment.Flows {
		effective.Flows = append(effective.Flows, FlowRule{planeFlow(flow.Filter), flow.QCI, flow.ARP.Level, flow.Urgency != api.Routine})
	}
	return effective
}

// planeFlow returns the filter as the data plane takes it.
func planeFlow(f model.PacketFilter) dataplane.Flow {
	return dataplane.Flow{
		Device: f.Device, Remote: f.Remote, DevicePorts: dataplane.PortRange(f.DevicePorts), RemotePorts: dataplane.PortRange(f.RemotePorts),
		Protocol: f.Protocol, InnerDSCP: f.InnerDSCP, MatchDSCP: f.MatchDSCP,
	}
}

// The policy must never give a bearer more filters than the kernel holds.
const _ = uint(dataplane.MaxFlows - model.MaxFilters)

// Raised counts, for each IMSI that has any, the bearers that now carry traffic of an emergency or a peril.
func (t *Treatments) Raised(imsis []string) map[string]int { return t.agent.raised(imsis) }

// Fault returns why a restart would not find the latest treatments, or nil.
func (t *Treatments) Fault() error {
	if err := t.store.Fault(); err != nil {
		return fmt.Errorf("the latest treatments are in force, but cannot be stored: %w", err)
	}
	return nil
}

// Run ends uplifts on time and keeps the store, until ctx ends.
func (t *Treatments) Run(ctx context.Context) {
	var jobs sync.WaitGroup
	defer jobs.Wait()
	var retryAt time.Time
	jobs.Go(func() {
		clock.Every(ctx, time.Second, func() {
			_ = t.store.Sync() // Fault tells
			if t.store.WantsRewrite() && time.Now().After(retryAt) && t.rewriteStore() != nil {
				retryAt = time.Now().Add(30 * time.Second)
			}
		})
	})
	var checked time.Time
	clock.Every(ctx, 200*time.Millisecond, func() {
		now := time.Now().Round(0) // uplifts go by the wall clock, which can be set
		t.viewing.RLock()
		ended := t.view.Ended(checked, now)
		t.viewing.RUnlock()
		t.agent.Reevaluate(ended...)
		checked = now
	})
}

func (t *Treatments) rewriteStore() error {
	t.changing.Lock()
	documents, finish := maps.Clone(t.documents), t.store.BeginRewrite()
	t.changing.Unlock()
	err := finish(func(yield func([]byte) bool) {
		some := map[string]string{}
		for key, document := range documents {
			if some[key] = document; len(some) == documentsPerRecord {
				if !yield(encodeChange(some)) {
					return
				}
				clear(some)
			}
		}
		yield(encodeChange(some))
	})
	if err != nil {
		t.agent.log.Warn("the store of treatments could not be compacted", "error", err)
	}
	return err
}

// Close syncs the store.
func (t *Treatments) Close() error { return t.store.Close() }
