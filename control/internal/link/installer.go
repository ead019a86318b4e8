package link

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// An emergency waits for this many devices of a large change, at most.
	devicesPerSlice = 64
	// A revision that has not come after this long is taken to be of a store that has been replaced.
	overrideLifetime = time.Minute
)

// installer puts documents in force. A large change goes in slices, between which an emergency's documents
// can go ahead. Those hold until the agent reaches their revision, and then give way to what came in order.
type installer struct {
	enforcer Enforcer
	meter    *meter

	mu        sync.Mutex
	revision  uint64 // all up to it is in force
	overrides map[string]*override
}

// override is a device whose treatment has gone ahead.
type override struct {
	revision           uint64
	since              time.Time
	treatment, inOrder []byte
}

func newInstaller(enforcer Enforcer, meter *meter) *installer {
	return &installer{enforcer: enforcer, meter: meter, overrides: map[string]*override{}}
}

// install takes documents that came in order.
func (p *installer) install(documents map[string]Document, replaceAll bool) (err error) {
	var devices []string
	shared := map[string][]byte{}
	for key, document := range documents {
		if p.enforcer.IsDevice(key) {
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
			p.meter.changeAccount(key, documents[key].Account)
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

func (p *installer) set(treatments map[string][]byte, replaceAll bool) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	for key, device := range p.overrides {
		if inOrder, named := treatments[key]; named || replaceAll {
			device.inOrder, treatments[key] = inOrder, device.treatment
		}
	}
	return p.enforcer.Set(treatments, replaceAll)
}

func (p *installer) installUrgent(urgent Urgent) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if urgent.Revision <= p.revision {
		return nil
	}
	treatments := map[string][]byte{}
	for key, treatment := range urgent.Treatments {
		if p.overrides[key] == nil {
			p.overrides[key] = &override{inOrder: p.enforcer.Document(key)}
		}
		if device := p.overrides[key]; device.revision <= urgent.Revision {
			p.meter.settle(key)
			device.revision, device.since, device.treatment, treatments[key] = urgent.Revision, time.Now(), treatment, treatment
		}
	}
	return p.enforcer.Set(treatments, false)
}

// reached notes that all up to a revision has been installed.
func (p *installer) reached(revision uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.revision = revision
	treatments := map[string][]byte{}
	maps.DeleteFunc(p.overrides, func(key string, device *override) bool {
		over := device.revision <= revision || time.Since(device.since) > overrideLifetime
		if over {
			treatments[key] = device.inOrder
		}
		return over
	})
	if len(treatments) > 0 {
		_ = p.enforcer.Set(treatments, false) // what cannot be read was reported when it went ahead
	}
}
