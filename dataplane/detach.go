package dataplane

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/dataplane/internal/hooks"
	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/internal/queues"
)

// Detach takes all that a [Plane] with this state directory added out of the kernel, and nothing else.
// It finds the network namespace that the plane was in. No such plane may be open.
func Detach(options Options) error {
	if err := checkPrivileges(); err != nil {
		return err
	}
	r, err := readRecord(options.StateDir)
	if err != nil {
		return err
	}
	// A namespace that cannot be found has gone, and taken all but the pins with it.
	if r.elsewhere != 0 {
		if found, err := inNamespace(r.elsewhere, func() error { return Detach(options) }); found {
			return err
		}
	}
	var errs []error
	for _, name := range slices.Concat(options.Interfaces, slices.Collect(maps.Keys(r.Interfaces))) {
		errs = append(errs, r.detach(name))
	}
	if err := errors.Join(append(errs, kernel.Unpin(r.owner))...); err != nil {
		return err
	}
	if err := os.Remove(r.path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// detachAllBut leaves the interfaces that are no longer in the config.
func (r *record) detachAllBut(kept []string) error {
	keptIndexes := map[int]bool{}
	for _, name := range kept {
		keptIndexes[r.Interfaces[name].Index] = true
	}
	for name, entry := range r.Interfaces {
		if slices.Contains(kept, name) {
			continue
		}
		if keptIndexes[entry.Index] { // it was renamed, and only its old splitter is left
			delete(r.Interfaces, name)
		}
		if err := r.detach(name); err != nil {
			return err
		}
	}
	return r.save()
}

func (r *record) detach(name string) error {
	entry := r.Interfaces[name]
	link, err := netlink.LinkByName(name)
	if err != nil && entry != nil {
		link, err = netlink.LinkByIndex(entry.Index) // it may have been renamed
	}
	if err == nil {
		if entry != nil && entry.Index != link.Attrs().Index {
			entry = nil
		}
		if err := r.detachLink(link, entry); err != nil {
			return err
		}
	}
	delete(r.Interfaces, name)
	return hooks.RemoveSplitter(r.owner, name)
}

func (r *record) detachLink(link netlink.Link, entry *interfaceRecord) error {
	found, err := r.survey(link, entry)
	if err != nil || found.tc.OtherAgent || entry == nil && !found.isAttached() {
		return err
	}
	if entry == nil {
		entry = &interfaceRecord{TxQueueLen: link.Attrs().TxQLen}
	}
	if found.xdpIsOurs {
		if err := hooks.DetachXDP(link); err != nil {
			return err
		}
	}
	// The filters go last: they are what shows a second attempt that the rest is ours.
	if err := entry.restoreQueues(link); err != nil {
		return err
	}
	if found.tc.HasClsact && !entry.HadClsact && found.tc.Foreign == 0 {
		return hooks.RemoveClsact(link)
	}
	for side := range found.tc.Ours {
		if err := hooks.DetachTC(link, side); err != nil {
			return err
		}
	}
	return nil
}

func (e *interfaceRecord) restoreQueues(link netlink.Link) error {
	if err := errors.Join(queues.Remove(link), queues.WriteSteering(link, e.XPS), mapPCPs(link, nil)); err != nil {
		return err
	}
	// The kernel raises a length of 0 when a qdisc is added.
	if e.TxQueueLen == 0 {
		return netlink.LinkSetTxQLen(link, 0)
	}
	return nil
}
