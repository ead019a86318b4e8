package dataplane

import (
	"errors"
	"fmt"
	"maps"
	"net"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/dataplane/internal/hooks"
	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/internal/queues"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// attachment is the programs and queues of one interface. The plane's lock guards it.
type attachment struct {
	name  string
	plane *Plane

	settings kernel.BPFSettings
	steering queues.Steering // as it was found
	tree     *queues.Tree    // nil while observing or detached
	status   InterfaceStatus
	warnings []string

	building   *queues.Tree // the tree whose pending sites a goroutine is adding
	buildFault error
}

// swap is new programs that are loaded for an interface, and the old ones to go back to.
type swap struct {
	*attachment
	found    survey
	splitter hooks.Splitter
	programs *kernel.BPFPrograms
	// The old programs are nil where there were none, or where they cannot be opened.
	old kernel.BPFPrograms
}

// attachAll loads programs for every interface before it changes any, and undoes the changes if one fails.
func attachAll(attachments []*attachment, beforeSwap func() error) (err error) {
	var swaps []*swap
	defer func() {
		for _, s := range swaps {
			if err != nil {
				err = errors.Join(err, s.undo())
			}
			s.close()
		}
	}()
	for _, a := range attachments {
		found, err := a.plane.survey(a.name)
		if err != nil {
			return err
		}
		s := &swap{attachment: a, found: found}
		swaps = append(swaps, s)
		if err := s.prepare(); err != nil {
			return err
		}
	}
	for _, s := range swaps {
		if err := s.setQueues(); err != nil {
			return err
		}
	}
	if err := beforeSwap(); err != nil {
		return err
	}
	for _, s := range swaps {
		if err := s.setPrograms(); err != nil {
			return err
		}
	}
	return nil
}

func isLoopback(link netlink.Link) bool { return link.Attrs().Flags&net.FlagLoopback != 0 }

func hasEthernet(link netlink.Link) bool {
	return link.Attrs().EncapType == "ether" || isLoopback(link)
}

// whyNoXDP returns what rules XDP out before the driver is asked.
func whyNoXDP(found survey, options Options) string {
	switch {
	case options.NoXDP:
		return "XDP is turned off in the config"
	case isLoopback(found.link):
		return "loopback has no XDP"
	case !hasEthernet(found.link):
		return "a link with no Ethernet header has no XDP"
	case found.xdp != 0 && !found.xdpIsOurs:
		return "another XDP program is attached, and packets that it drops or redirects are not seen"
	}
	return ""
}

func (s *swap) prepare() (err error) {
	p, link := s.plane, s.found.link
	s.warnings, s.status = nil, InterfaceStatus{Name: s.name}
	s.settings = kernel.BPFSettings{
		Ifindex: uint32(link.Attrs().Index), TxQueues: 1, HasEthernet: hasEthernet(link), IsLoopback: isLoopback(link),
		UplinkIsEgress: p.options.Role.Leaving() == qos.Uplink, Observe: p.options.Observe,
		SetsPcp: len(p.options.PCP) > 0, Pcp: pcpSettings(p.options.PCP),
	}
	vlans, err := hooks.VLANs(link)
	if err != nil {
		return err
	}
	s.settings.KeepsPriority = len(vlans) > 0
	s.steering, _ = queues.ReadSteering(link) // an interface that sysfs does not show gets one HTB
	if err := s.writeRecord(); err != nil {
		return err
	}
	if !p.options.Observe {
		s.spreadOverQueues()
	}
	// A packet that came back to loopback from another link would be taken for a martian.
	if !p.options.Observe && !isLoopback(link) {
		if s.splitter, err = hooks.MakeSplitter(p.owner, s.name); err != nil {
			s.splitter = hooks.Splitter{}
			s.warn("each GSO or GRO buffer on %s is charged to its first packet's bearer, since they cannot be split: %v", s.name, err)
		} else {
			s.settings.SplitterOut, s.settings.SplitterIn = uint32(s.splitter.Out.Attrs().Index), uint32(s.splitter.In.Attrs().Index)
		}
	}
	s.old.TcEgress, s.old.TcIngress = openProgram(s.found.egressProgram()), openProgram(s.found.tc.Ours[hooks.Ingress])
	if s.found.xdpIsOurs {
		s.old.XdpIngress = openProgram(s.found.xdp)
	}
	s.programs, err = p.maps.Load(s.settings)
	return err
}

func openProgram(id ebpf.ProgramID) *ebpf.Program {
	program, _ := ebpf.NewProgramFromID(id) // nil for id 0, and without CAP_SYS_ADMIN
	return program
}

func (a *attachment) warn(format string, args ...any) {
	a.warnings = append(a.warnings, fmt.Sprintf(format, args...))
}

func (s *swap) writeRecord() error {
	record, attrs := s.plane.record, s.found.link.Attrs()
	entry := record.Interfaces[s.name]
	if entry == nil || entry.Index != attrs.Index {
		// Where the record was lost, a clsact that holds our programs is taken to be ours.
		entry = &interfaceRecord{Index: attrs.Index, HadClsact: s.found.tc.HasClsact && !s.found.isAttached(), TxQueueLen: attrs.TxQLen}
		record.Interfaces[s.name] = entry
	}
	entry.MayHaveXDP = s.found.xdpIsOurs || whyNoXDP(s.found, s.plane.options) == ""
	if len(s.steering.Masks) > 0 && !s.plane.options.Observe {
		if entry.XPS == nil {
			entry.XPS = map[string]string{}
		}
		maps.Copy(entry.XPS, s.steering.Masks)
	}
	return record.save()
}

func (s *swap) spreadOverQueues() {
	if s.steering.TxQueues > queues.MaxTxQueues {
		return
	}
	if err := queues.ClearSteering(s.found.link, s.steering.Masks); err != nil {
		s.warn("all sites on %s share one queue lock, since XPS cannot be turned off: %v", s.name, err)
		return
	}
	s.settings.TxQueues, s.steering.Masks = uint32(s.steering.TxQueues), nil
}

func (s *swap) setQueues() (err error) {
	if s.plane.options.Observe {
		s.tree = nil
		return s.plane.record.Interfaces[s.name].restoreQueues(s.found.link)
	}
	if s.tree, err = queues.Install(s.found.link, int(s.settings.TxQueues)); err != nil {
		return err
	}
	if s.settings.KeepsPriority {
		if err := errors.Join(s.tree.SetClassifier(s.programs.TcClassify), mapPCPs(s.found.link, s.plane.options.PCP)); err != nil {
			return err
		}
	}
	return s.setSites(s.plane.limits.queuePlans())
}

// beforeIngressSwap lets a test fail an upgrade half way.
var beforeIngressSwap = func() error { return nil }

func (s *swap) setPrograms() error {
	link, owner := s.found.link, s.plane.owner
	if s.splitter.Out != nil {
		if err := s.splitter.Start(owner, s.name, s.programs.Rejoin); err != nil {
			return fmt.Errorf("set up the GSO splitter of %s: %w", s.name, err)
		}
	}
	if err := hooks.AttachTC(link, hooks.Egress, owner, s.programs.TcEgress); err != nil {
		return err
	}
	if err := beforeIngressSwap(); err != nil {
		return err
	}
	note := whyNoXDP(s.found, s.plane.options)
	if note == "" {
		if err := hooks.AttachXDP(link, s.programs.XdpIngress, s.found.xdpIsOurs); err != nil {
			note = fmt.Sprintf("the driver has no native XDP at MTU %d (%v)", link.Attrs().MTU, err)
		}
	}
	status := InterfaceStatus{Name: s.name, Attached: true, Ingress: "xdp", Note: note, Queues: int(s.settings.TxQueues)}
	var err error
	if note != "" {
		status.Ingress = "tc"
		if err = hooks.AttachTC(link, hooks.Ingress, owner, s.programs.TcIngress); err == nil && s.found.xdpIsOurs {
			err = hooks.DetachXDP(link)
		}
	} else if s.found.tc.Ours[hooks.Ingress] != 0 {
		err = hooks.DetachTC(link, hooks.Ingress)
	}
	if err == nil && s.splitter.Out == nil {
		err = hooks.RemoveSplitter(owner, s.name)
	}
	if err == nil {
		s.status = status
	}
	return err
}

func (s *swap) undo() error {
	link, owner := s.found.link, s.plane.owner
	s.tree, s.status = nil, InterfaceStatus{Name: s.name}
	if !s.found.isAttached() {
		return s.plane.record.detach(s.name)
	}
	var errs []error
	if s.old.TcEgress != nil {
		errs = append(errs, hooks.AttachTC(link, hooks.Egress, owner, s.old.TcEgress))
	}
	if s.old.TcIngress != nil {
		errs = append(errs, hooks.AttachTC(link, hooks.Ingress, owner, s.old.TcIngress))
	}
	if s.old.XdpIngress != nil {
		errs = append(errs, hooks.AttachXDP(link, s.old.XdpIngress, true))
	}
	return errors.Join(errs...)
}

// close lets go of the programs. The hooks hold those that are attached.
func (s *swap) close() {
	s.old.Close()
	if s.programs != nil {
		s.programs.Close()
	}
}

// isIntact reports whether the interface is still as it was left.
func (a *attachment) isIntact() bool {
	link, err := netlink.LinkByName(a.name)
	if err != nil || !a.status.Attached || link.Attrs().Index != int(a.settings.Ifindex) {
		return false
	}
	found, err := hooks.Inspect(link, a.plane.owner)
	hasIngress := found.Ours[hooks.Ingress] != 0 || a.status.Ingress == "xdp" && hooks.XDPProgram(link) != 0
	if err != nil || found.Ours[hooks.Egress] == 0 || !hasIngress {
		return false
	}
	if a.settings.SplitterOut != 0 {
		splitter, err := hooks.FindSplitter(a.plane.owner, a.name)
		if err != nil || !splitter.IsUp() {
			return false
		}
	}
	if a.tree == nil {
		return true
	}
	// Drivers set XPS again when the link comes up, and `ethtool -L` changes the number of queues.
	steering, _ := queues.ReadSteering(link)
	return a.tree.InPlace() && steering.TxQueues == a.steering.TxQueues && (len(steering.Masks) == 0 || a.settings.TxQueues == 1)
}

func (a *attachment) repair() error {
	if a.isIntact() {
		return nil
	}
	err := attachAll([]*attachment{a}, func() error { return nil })
	if err == nil {
		return nil
	}
	a.tree, a.status = nil, InterfaceStatus{Name: a.name, Note: err.Error()}
	if errors.Is(err, errNoInterface) {
		a.status.Note = "the interface is gone, and is picked up again when it is back"
		return nil
	}
	return err
}
