// Package dataplane owns Firelane's part of the kernel: the packet programs, their maps and the sites' queues.
//
// What it sets up goes on enforcing when the process ends, and the next [Open] takes it over.
// A start is [Open], [Plane.SetSites], [Plane.Apply] for every UE, and [Plane.Activate].
// Every call must come from the network namespace that holds the interfaces.
package dataplane

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/internal/queues"
	"github.com/firelane-lte/firelane/dataplane/internal/table"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// Errors that callers can tell apart.
var (
	ErrTunnelTaken = errors.New("another bearer has that tunnel")
	ErrFull        = errors.New("the kernel's table is full")
	ErrClosed      = errors.New("the data plane is closed")
)

// Plane is the enforcement of one agent. Its methods are safe for concurrent use.
type Plane struct {
	options   Options
	owner     string
	bearers   *bearerTable
	addresses *addressBook

	// mu guards the rest. Bearers have their own lock, so that setting up queues never holds up signalling.
	mu         sync.Mutex
	maps       *kernel.Maps
	previous   *kernel.Maps // of another size or layout, until Activate has carried them over
	limits     *siteLimits
	record     *record
	interfaces []*attachment
	active     bool
	pinWarning string
}

// Open checks that Firelane can enforce on the interfaces, and takes over the state of an earlier run.
// It attaches nothing: programs that are already there go on enforcing.
func Open(options Options) (*Plane, error) {
	if err := options.check(); err != nil {
		return nil, err
	}
	if err := checkPrivileges(); err != nil {
		return nil, err
	}
	if options.DelayBudgets == ([qos.Lanes]time.Duration{}) {
		options.DelayBudgets = qos.StandardClasses().DelayBudgets()
	}
	record, err := readRecord(options.StateDir)
	if err != nil {
		return nil, err
	}
	p := &Plane{options: options, owner: record.owner, record: record}
	for _, name := range options.Interfaces {
		p.interfaces = append(p.interfaces, &attachment{name: name, plane: p})
	}
	if err := p.openMaps(); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (o Options) check() error {
	switch {
	case len(o.Interfaces) == 0:
		return errors.New("no interface is given")
	case o.StateDir == "":
		return errors.New("no state directory is given")
	case o.MaxBearers < 1 || o.MaxBearers > MaxBearers:
		return fmt.Errorf("max_bearers is %d, and must be from 1 to %d", o.MaxBearers, MaxBearers)
	case o.Role != qos.RoleSGW && o.Role != qos.RolePGW && o.Role != qos.RoleENodeB:
		return fmt.Errorf("%q is not a role", o.Role)
	}
	for lane, pcp := range o.PCP {
		if !lane.Valid() || pcp > maxPCP {
			return fmt.Errorf("there is no lane %d with PCP %d", lane, pcp)
		}
	}
	return nil
}

// earlierMaps returns the maps of an earlier run, or kernel.ErrNoState. It also finds every conflict.
func (p *Plane) earlierMaps() (*kernel.Maps, error) {
	var surveys []survey
	for _, name := range p.options.Interfaces {
		found, err := p.survey(name)
		if err != nil {
			return nil, err
		}
		surveys = append(surveys, found)
	}
	isAttached := false
	for _, found := range surveys {
		if found.isAttached() {
			isAttached = true
			if maps, err := kernel.MapsOfProgram(found.egressProgram()); !errors.Is(err, kernel.ErrNoState) {
				return maps, err
			}
		}
	}
	// Pins that an erased state directory left behind are not this one's.
	if !isAttached && len(p.record.Interfaces) == 0 {
		return nil, kernel.ErrNoState
	}
	return kernel.PinnedMaps(p.owner)
}

func (p *Plane) openMaps() (err error) {
	layout := kernel.LayoutFor(p.options.MaxBearers)
	earlier, err := p.earlierMaps()
	switch {
	case err == nil && earlier.Fits(layout):
		p.maps = earlier
	case err == nil || errors.Is(err, kernel.ErrNoState):
		p.previous = earlier
		if p.maps, err = kernel.NewMaps(layout); err != nil {
			return fmt.Errorf("%w (max_bearers %d needs %d MiB of kernel memory)", err, p.options.MaxBearers, uint64(layout.Slots())*100>>20+16)
		}
		if earlier != nil {
			if err := p.maps.Inherit(earlier); err != nil {
				return err
			}
		}
	default:
		return err
	}
	if p.addresses, err = openAddressBook(p.maps.Map(kernel.BPFMapSites)); err != nil {
		return err
	}
	if p.limits, err = openSiteLimits(p.maps, p.options); err != nil {
		return err
	}
	p.bearers, err = openBearerTable(p.maps, p.options)
	return err
}

// Activate attaches the programs, or swaps them atomically for those of an earlier run, and then forgets
// every bearer that [Plane.Apply] has not been given. If it fails, the earlier programs go on enforcing.
func (p *Plane) Activate() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.maps == nil {
		return ErrClosed
	}
	if p.active {
		return nil
	}
	previous, err := p.previousTable()
	if err != nil {
		return err
	}
	backlogs, err := queues.NewBacklogReader()
	if err != nil {
		return err
	}
	if err := attachAll(p.interfaces, func() error { return p.carryOver(previous) }); err != nil {
		backlogs.Close()
		return err
	}
	p.active = true
	go p.resync(backlogs)
	p.bearers.finishAdoption(previous)
	if p.previous != nil {
		p.previous.Close()
		p.previous = nil
	}
	if err := p.maps.Pin(p.owner); err != nil {
		p.pinWarning = fmt.Sprintf("the maps are not pinned (%v): without CAP_SYS_ADMIN, a restart will begin the counters anew", err)
	}
	return p.record.detachAllBut(p.options.Interfaces)
}

// carryOver copies what the earlier programs go on changing until the last moment.
func (p *Plane) carryOver(previous *table.Previous) error {
	if previous == nil {
		return nil
	}
	p.bearers.ifOpen(func() { previous.CarryLevels(p.bearers.slots, p.bearers.buckets, monotonic) })
	for _, site := range p.limits.current().list {
		if err := errors.Join(p.maps.InheritModel(p.previous, egressLink(site.ID)), p.maps.InheritModel(p.previous, ingressLink(site.ID))); err != nil {
			return err
		}
	}
	return nil
}

func (p *Plane) previousTable() (*table.Previous, error) {
	if p.previous == nil {
		return nil, nil
	}
	previous := &table.Previous{Layout: p.previous.Layout}
	for name, records := range map[string]*table.Records{
		kernel.BPFMapSlots: &previous.Slots, kernel.BPFMapCells: &previous.Cells, kernel.BPFMapBuckets: &previous.Buckets,
	} {
		var err error
		if records.Memory, records.Stride, err = p.previous.Memory(name); err != nil {
			return nil, err
		}
	}
	return previous, nil
}

// Repair attaches again to every interface that was made anew or has lost its programs or queues.
// It is cheap when there is nothing to do. An interface that is absent is no error: [Plane.Status] tells.
func (p *Plane) Repair() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.active {
		return nil
	}
	p.bearers.expire()
	var errs []error
	for _, each := range p.interfaces {
		errs = append(errs, each.repair())
	}
	return errors.Join(errs...)
}

// Close lets go of the kernel's state, and leaves enforcement in place.
func (p *Plane) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	// Each of these stops using the maps' memory before it is unmapped.
	if p.bearers != nil {
		p.bearers.close()
	}
	if p.addresses != nil {
		p.addresses.close()
	}
	if p.limits != nil {
		p.limits.close()
	}
	for _, maps := range []*kernel.Maps{p.maps, p.previous} {
		if maps != nil {
			maps.Close()
		}
	}
	p.maps, p.previous, p.active = nil, nil, false
	return nil
}
