// Package agent connects learning, policy, admission and the data plane on one host.
//
// Changes to UEs come from signalling (learningHost) and from an operator (loader). A [sessions.Writer] merges them
// into the table, and sends each changed UE down one pipeline: policy (classifier), admission (admitter), and then
// the table and the kernel (installer). The table's lock covers that path. Long jobs give it up every few hundred
// microseconds, and listings read a snapshot, so that signalling never waits for long.
package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/firelane-lte/firelane/control/internal/capacity"
	"github.com/firelane-lte/firelane/control/internal/sense"
	"github.com/firelane-lte/firelane/control/internal/sessions"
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

// Agent enforces on one host. It starts and stops its parts, and the embedded ones serve an operator.
// Its methods are safe for concurrent use.
type Agent struct {
	*loader
	*lister
	*siteEditor
	*reporter
	*eventLog

	log          *slog.Logger
	settings     *settings
	table        *sessions.Table
	store        *sessions.Store
	capacities   *capacity.Tracker
	kernel       *kernel
	pipeline     *pipeline
	learningHost *learningHost
}

// Open reads the store, and leaves the kernel alone. The caller holds the state directory's lock.
func Open(c *config.Config, log *slog.Logger) (_ *Agent, err error) {
	a := &Agent{log: log, settings: newSettings(c), table: sessions.NewTable(c.MaxBearers), kernel: newKernel(log), eventLog: newEventLog(log)}
	if a.store, err = sessions.OpenStore(filepath.Join(c.StateDir, StoreName), a.table, a.settings.readSites); err != nil {
		return nil, err
	}
	if err = CheckRoom(c, a.table.Flows()); err == nil {
		a.capacities, err = capacity.Open(c.StateDir, log)
	}
	if err != nil {
		a.store.Close()
		return nil, err
	}
	a.connect()
	return a, nil
}

// connect makes the parts, each from those that come after it on a change's path.
func (a *Agent) connect() {
	settings, table, store, kernel := a.settings, a.table, a.store, a.kernel
	a.lister = &lister{settings: settings, table: table, kernel: kernel}
	classifier := &classifier{settings: settings}
	installer := &installer{settings: settings, table: table, store: store, classifier: classifier, kernel: kernel, lister: a.lister}
	admitter := &admitter{
		settings: settings, table: table, kernel: kernel, events: a.eventLog, capacities: a.capacities,
		install: installer.install, heldDown: map[uint64]heldDown{},
	}
	a.pipeline = &pipeline{table: table, store: store, classifier: classifier, admitter: admitter, installer: installer}
	writer := sessions.NewWriter(table, a.pipeline.update)

	a.learningHost = &learningHost{
		settings: settings, table: table, store: store, writer: writer, kernel: kernel,
		log: a.log, logLimit: rate.NewLimiter(rate.Every(10*time.Second), 10),
	}
	a.loader = &loader{table: table, store: store, writer: writer, log: a.log}
	a.siteEditor = &siteEditor{settings: settings, table: table, store: store, kernel: kernel, capacities: a.capacities, pipeline: a.pipeline, log: a.log}
	a.reporter = &reporter{settings: settings, table: table, store: store, kernel: kernel, capacities: a.capacities}
}

// CheckRoom refuses settings that cannot hold the stored bearers.
func CheckRoom(c *config.Config, stored int) error {
	if stored > c.MaxBearers {
		return fmt.Errorf("%s: max_bearers: %d is less than the %d bearers that are stored: raise it", c.File, c.MaxBearers, stored)
	}
	return nil
}

// CountStored reads the stores of an agent that is not running, as a start would, and changes nothing.
func CountStored(c *config.Config) (bearers int, err error) {
	table := sessions.NewTable(c.MaxBearers)
	if err := sessions.ReadStore(filepath.Join(c.StateDir, StoreName), table, newSettings(c).readSites); err != nil {
		return 0, err
	}
	if err := capacity.CheckStore(c.StateDir); err != nil {
		return 0, err
	}
	return table.Flows(), store.Read(filepath.Join(c.StateDir, TreatmentsName), newTreatments(nil).replay)
}

// Start puts the stored bearers in force. Before it, only set the policy, subscribe and call OpenLearning.
func (a *Agent) Start(plane Plane) error {
	a.store.Lock()
	defer a.store.Unlock()
	a.table.Lock()
	defer a.table.Unlock()
	c := a.settings.config
	a.kernel.Plane = plane
	a.capacities.Start(capacity.Options{
		Shaper: plane, Sensor: sense.New(plane, a.log, a.capacities.Sensed),
		Leaving: a.settings.leaving, Observe: c.Observe(), Changed: a.pipeline.admitter.resize,
	})
	if err := a.restoreSites(); err != nil {
		return err
	}
	a.pipeline.restore()
	if err := plane.Activate(); err != nil {
		return err
	}
	a.pipeline.beginEnforcing()
	a.log.Info("enforcing", "mode", c.Mode, "role", c.Role, "interfaces", c.Interfaces, "sites", len(a.settings.sites.list), "bearers", a.table.Flows())
	return nil
}

// Run does the agent's own upkeep until ctx ends.
func (a *Agent) Run(ctx context.Context) {
	var jobs sync.WaitGroup
	jobs.Go(func() { a.store.Run(ctx, a.log) })
	jobs.Go(func() { keepAttached(ctx, a.kernel, a.log, a.pipeline.installer.retryRefused) })
	jobs.Go(func() { a.pipeline.admitter.run(ctx) })
	jobs.Go(func() { a.keepMeter(ctx) })
	jobs.Go(func() { a.capacities.Run(ctx) })
	jobs.Wait()
}

// Close waits for an operator's change in progress, and syncs the store. It leaves the data plane to the caller.
func (a *Agent) Close() error { return errors.Join(a.store.Close(), a.capacities.Close()) }

// SetPolicy sets what decides each bearer's treatment from now on. Bearers that are in force keep theirs until they are reevaluated.
func (a *Agent) SetPolicy(policy Policy) {
	a.table.Lock()
	defer a.table.Unlock()
	a.pipeline.classifier.policy = policy
}

// qosClasses is for a policy, which runs under the table's lock.
func (a *Agent) qosClasses() qos.Classes { return a.settings.classes }

// Reevaluate asks the policy again about some UEs. Its answers are in force on return.
func (a *Agent) Reevaluate(imsis ...string) { a.pipeline.refreshIMSIs(imsis) }

// OnAdmission reports each refusal, pre-emption and restoration.
// notify runs under the table's lock: it must not block or call the agent.
func (a *Agent) OnAdmission(notify func(wire.AdmissionEvent)) {
	a.table.Lock()
	defer a.table.Unlock()
	a.subscribers = append(a.subscribers, notify)
}

// OnBearerEnd reports each bearer that is removed, with its final counters. notify runs as OnAdmission's does.
func (a *Agent) OnBearerEnd(notify func(wire.Bearer)) {
	a.table.Lock()
	defer a.table.Unlock()
	a.pipeline.installer.onBearerEnd = append(a.pipeline.installer.onBearerEnd, notify)
}
