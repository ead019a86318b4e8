package link

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/control/internal/policy"
)

const (
	// An emergency waits for this many devices of a large change, at most.
	devicesPerSlice = 64
	// A revision that has not come after this long is taken to be of a store that has been replaced.
	aheadLifetime = time.Minute
)

// placer puts documents in force. A large change goes in slices, between which an emergency's documents
// can go ahead. Those hold until the agent reaches their revision, and then give way to what came in order.
type placer struct {
	enforcer Enforcer
	meter    *meter

	mu       sync.Mutex
	revision uint64 // all up to it is in force
	ahead    map[string]*early
}

// early is a device whose treatment has gone ahead.
type early struct {
	revision           uint64
	since              time.Time
	treatment, inOrder []byte
}

func newPlacer(enforcer Enforcer, meter *meter) *placer {
	return &placer{enforcer: enforcer, meter: meter, ahead: map[string]*early{}}
}

// place takes documents that came in order.
func (p *placer) place(documents map[string]Document, replaceAll bool) (err error) {
	var devices []string
	shared := map[string][]byte{}
	for key, document := range documents {
		if policy.IsDeviceKey(key) {
			devices = append(devices, key)
		} else {
			shared[key] = document.Treatment
		}
	}
	// These never go ahead, and take long, since they bear on every device.
	if len(shared) > 0 {
		err = p.enforcer.Set(shared, false)
	}
	for some := range slices.Chunk(devices, devicesPerSlice) {
		treatments := make(map[string][]byte, len(some))
		for _, key := range some {
			p.meter.rebook(key, documents[key].Account)
			treatments[key] = documents[key].Treatment
		}
		err = cmp.Or(err, p.set(treatments, false))
	}
	if !replaceAll {
		return err
	}
	p.meter.keepOnly(documents)
	all := make(map[string][]byte, len(documents))
	for key, document := range documents {
		all[key] = document.Treatment
	}
	return cmp.Or(err, p.set(all, true))
}

func (p *placer) set(treatments map[string][]byte, replaceAll bool) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	for key, device := range p.ahead {
		if inOrder, named := treatments[key]; named || replaceAll {
			device.inOrder, treatments[key] = inOrder, device.treatment
		}
	}
	return p.enforcer.Set(treatments, replaceAll)
}

func (p *placer) placeAhead(ahead Ahead) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if ahead.Revision <= p.revision {
		return nil
	}
	treatments := map[string][]byte{}
	for key, treatment := range ahead.Treatments {
		if p.ahead[key] == nil {
			p.ahead[key] = &early{inOrder: p.enforcer.Document(key)}
		}
		if device := p.ahead[key]; device.revision <= ahead.Revision {
			p.meter.settle(key)
			device.revision, device.since, device.treatment, treatments[key] = ahead.Revision, time.Now(), treatment, treatment
		}
	}
	return p.enforcer.Set(treatments, false)
}

// reached notes that all up to a revision has been placed.
func (p *placer) reached(revision uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.revision = revision
	treatments := map[string][]byte{}
	maps.DeleteFunc(p.ahead, func(key string, device *early) bool {
		over := device.revision <= revision || time.Since(device.since) > aheadLifetime
		if over {
			treatments[key] = device.inOrder
		}
		return over
	})
	if len(treatments) > 0 {
		_ = p.enforcer.Set(treatments, false) // what cannot be read was reported when it went ahead
	}
}
