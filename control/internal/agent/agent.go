// Package agent keeps the table of bearers, and the kernel in step with it.
//
// Every change to a UE takes one path: policy, then admission, then the table and the data plane.
// One lock covers that path. Long jobs give it up every few hundred microseconds, and listings
// read a snapshot, so that signalling never waits for long.
package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"sync"

	"github.com/firelane-lte/firelane/control/internal/capacity"
	"github.com/firelane-lte/firelane/control/internal/health"
	"github.com/firelane-lte/firelane/control/internal/sense"
	"github.com/firelane-lte/firelane/control/internal/store"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/config"
	"github.com/firelane-lte/firelane/internal/wire"
)

// StoreName is the agent's file in the state directory.
const StoreName = "agent.store"

// Plane is what the agent needs of a [dataplane.Plane].
type Plane interface {
	sense.Shaper
	SetSites([]dataplane.Site) error
	Apply(before, after []dataplane.Bearer) error
	Activate() error
	Repair() error
	Counters(uplink, downlink qos.Tunnel) [2]dataplane.Counters
	Reserve(site dataplane.SiteID, arriving qos.Rate)
	NoteTransit(netip.Addr)
	SiteCounters() (map[dataplane.SiteID]dataplane.SiteCounters, error)
	Status() (dataplane.Status, error)
}

// The kinds of refusal that are the caller's to mend. The error's own text says more.
var (
	ErrInvalid  = errors.New("invalid")
	ErrNotFound = errors.New("not found")
	ErrFull     = errors.New("full")
	ErrStorage  = errors.New("not stored")
)

type refusal struct {
	kind    error
	message string
}

func (r *refusal) Error() string { return r.message }
func (r *refusal) Unwrap() error { return r.kind }

func refuse(kind error, format string, args ...any) error {
	return &refusal{kind, fmt.Sprintf(format, args...)}
}

// phase says how far along the path a change goes.
type phase uint8

const (
	replaying phase = iota // the table alone
	restoring              // policy and admission too
	enforcing              // the data plane and the subscribers too
)

// Agent enforces on one host. Its methods are safe for concurrent use.
type Agent struct {
	log    *slog.Logger
	store  *store.Log
	plane  Plane
	events *eventLog
	meter  health.Meter
	// capacities calls back into the agent, so under mu it is only asked and never told, once Start has returned.
	capacities *capacity.Tracker
	// leaving is the direction that the lanes queue.
	leaving qos.Direction
	// dirty wakes the goroutine that flushes the store.
	dirty chan struct{}

	// writing is held through each of an operator's changes, and each rewrite of the store. Take it before mu.
	writing sync.Mutex

	mu    sync.Mutex
	phase phase
	// config, classes and sites change only under both locks.
	config  *config.Config
	classes qos.Classes
	sites   *siteSet
	table   *table
	policy  Policy
	// promised is the room that the load in progress has yet to take.
	promised  int
	lastClaim uint64
	returning map[uint64]returning
	// unapplied holds what the kernel still has of each slot whose last change it refused.
	unapplied  map[uint32][]dataplane.Bearer
	applyFault error
	scratch    encoder
	// spare saves a restart from allocating each UE that passes through.
	spare ue

	onWhereabouts    []func(Whereabouts)
	onAdmission      []func(wire.AdmissionEvent)
	onBearerEnd      []func(wire.Bearer)
	onLearnedRemoved []func(uint64)
}

func newAgent(settings *config.Config, log *slog.Logger) *Agent {
	return &Agent{
		log: log, events: newEventLog(), leaving: settings.Role.Leaving(), dirty: make(chan struct{}, 1),
		config: settings, classes: settings.Classes(), sites: &siteSet{}, table: newTable(),
		returning: map[uint64]returning{}, unapplied: map[uint32][]dataplane.Bearer{},
	}
}

// Open reads the store, and leaves the kernel alone. The caller holds the state directory's lock.
func Open(settings *config.Config, log *slog.Logger) (*Agent, error) {
	a := newAgent(settings, log)
	path := filepath.Join(settings.StateDir, StoreName)
	stored, err := os.Stat(path)
	if err == nil { // growing the index step by step would take a sixth of the replay
		const leastBytesOfABearer, keysOfABearer = 64, 4
		a.table.index.Reserve(keysOfABearer * min(settings.MaxBearers, int(stored.Size()/leastBytesOfABearer)))
	}
	if a.store, err = store.Open(path, a.replay); err != nil {
		return nil, err
	}
	if err := CheckRoom(settings, a.table.bearers); err != nil {
		a.store.Close()
		return nil, err
	}
	if a.capacities, err = capacity.Open(settings.StateDir, log); err != nil {
		a.store.Close()
		return nil, err
	}
	return a, nil
}

// CheckRoom refuses settings that cannot hold the stored bearers.
func CheckRoom(settings *config.Config, stored int) error {
	if stored > settings.MaxBearers {
		return fmt.Errorf("%s: max_bearers: %d is less than the %d bearers that are stored: raise it", settings.File, settings.MaxBearers, stored)
	}
	return nil
}

// CountStored reads the stores of an agent that is not running, as a start would, and changes nothing.
func CountStored(settings *config.Config) (bearers int, err error) {
	a := newAgent(settings, slog.New(slog.DiscardHandler))
	if err := store.Read(filepath.Join(settings.StateDir, StoreName), a.replay); err != nil {
		return 0, err
	}
	if err := capacity.CheckStore(settings.StateDir); err != nil {
		return 0, err
	}
	return a.table.bearers, store.Read(filepath.Join(settings.StateDir, TreatmentsName), newTreatments(a).replay)
}

// Start puts the stored bearers in force. Before it, only set the policy, subscribe and call OpenLearning.
func (a *Agent) Start(plane Plane) error {
	a.writing.Lock()
	defer a.writing.Unlock()
	a.mu.Lock()
	defer a.mu.Unlock()
	a.plane, a.phase = plane, restoring
	a.capacities.Start(capacity.Options{
		Shaper: plane, Sensor: sense.New(plane, a.log, a.capacities.Sensed),
		Leaving: a.leaving, Observe: a.config.Observe(), Changed: a.resize,
	})
	if err := a.restoreSites(); err != nil {
		return err
	}
	a.restoreBearers()
	if err := plane.Activate(); err != nil {
		return err
	}
	a.phase = enforcing
	a.log.Info("enforcing", "mode", a.config.Mode, "role", a.config.Role, "interfaces", a.config.Interfaces,
		"sites", len(a.sites.list), "bearers", a.table.bearers)
	return nil
}

// Run does the agent's own upkeep until ctx ends.
func (a *Agent) Run(ctx context.Context) {
	var jobs sync.WaitGroup
	for _, job := range []func(context.Context){a.keepStore, a.keepStoreShort, a.keepAttached, a.keepTime, a.keepMeter, a.capacities.Run} {
		jobs.Go(func() { job(ctx) })
	}
	jobs.Wait()
}

// Close waits for an operator's change in progress, and syncs the store. It leaves the data plane to the caller.
func (a *Agent) Close() error {
	a.writing.Lock()
	defer a.writing.Unlock()
	return errors.Join(a.store.Close(), a.capacities.Close())
}

// inTurns calls step under the lock until it returns false, and lets others have the lock in between.
func (a *Agent) inTurns(step func() bool) {
	const stepsPerTurn = 64
	for more := true; more; runtime.Gosched() {
		a.mu.Lock()
		for steps := 0; more && steps < stepsPerTurn; steps++ {
			more = step()
		}
		a.mu.Unlock()
	}
}

func subscribe[T any](a *Agent, list *[]func(T), notify func(T)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	*list = append(*list, notify)
}

func publish[T any](list []func(T), value T) {
	for _, notify := range list {
		notify(value)
	}
}

// OnWhereabouts reports each change in the cell, site or count of bearers of a UE whose IMSI is known.
// Like every subscriber, notify runs under the agent's lock: it must not block or call the agent.
func (a *Agent) OnWhereabouts(notify func(Whereabouts)) { subscribe(a, &a.onWhereabouts, notify) }

// OnAdmission reports each refusal, pre-emption and restoration.
func (a *Agent) OnAdmission(notify func(wire.AdmissionEvent)) { subscribe(a, &a.onAdmission, notify) }

// OnBearerEnd reports each bearer that is removed, with its final counters.
func (a *Agent) OnBearerEnd(notify func(wire.Bearer)) { subscribe(a, &a.onBearerEnd, notify) }

// OnLearnedRemoved reports each learned UE that an operator removed, or whose last bearer a fresher holder took.
func (a *Agent) OnLearnedRemoved(notify func(id uint64)) { subscribe(a, &a.onLearnedRemoved, notify) }
