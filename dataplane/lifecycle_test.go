package dataplane

import (
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"

	"github.com/firelane-lte/firelane/dataplane/internal/hooks"
	"github.com/firelane-lte/firelane/dataplane/internal/kernel"
	"github.com/firelane-lte/firelane/dataplane/internal/queues"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
)

func (r *rig) run(command string) string {
	r.t.Helper()
	words := strings.Fields(command)
	output, err := r.host.Run(words[0], words[1:]...)
	lab.Must(r.t, err)
	return output
}

func (r *rig) link() netlink.Link {
	link, err := netlink.LinkByName("s1u")
	lab.Must(r.t, err)
	return link
}

// snapshot is all that an operator can see of the links.
func (r *rig) snapshot() string {
	shown := r.run("ip -d link") + r.run("tc qdisc") + r.run("tc class show dev s1u") +
		r.run("tc filter show dev s1u ingress") + r.run("tc filter show dev s1u egress")
	return regexp.MustCompile(`direct_packets_stat \d+`).ReplaceAllString(shown, "")
}

func (r *rig) detach() {
	lab.Must(r.t, r.Close())
	lab.Must(r.t, Detach(r.options))
}

func programReturning(t *testing.T, kind ebpf.ProgramType, verdict int32) *ebpf.Program {
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: kind, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, verdict), asm.Return()}})
	lab.Must(t, err)
	t.Cleanup(func() { program.Close() })
	return program
}

// relayOut pins the state again as another release might have laid it out: larger slots, with every field moved.
func relayOut(t *testing.T, r *rig) {
	const shift = 24
	old := r.maps
	layout := old.Layout
	layout.Version = 0
	for _, offset := range []*uint32{&layout.SlotAddress, &layout.SlotTEID, &layout.SlotFlags, &layout.SlotBytes, &layout.SlotPackets, &layout.SlotBuckets} {
		*offset += shift
	}
	repin := func(name string, spec ebpf.MapSpec) {
		replacement, err := ebpf.NewMap(&spec)
		lab.Must(t, err)
		defer replacement.Close()
		path := filepath.Join(kernel.PinDir(r.owner), name)
		lab.Must(t, errors.Join(os.Remove(path), replacement.Pin(path)))
	}
	memory, stride, err := old.Memory(kernel.BPFMapSlots)
	lab.Must(t, err)
	slots := ebpf.MapSpec{Type: ebpf.Array, Flags: old.Map(kernel.BPFMapSlots).Flags(), KeySize: 4, ValueSize: uint32(stride + shift), MaxEntries: layout.Slots()}
	for index := range r.bearers.slots.Occupied() {
		slots.Contents = append(slots.Contents, ebpf.MapKV{Key: index, Value: slices.Concat(make([]byte, shift), memory[int(index)*stride:][:stride])})
	}
	repin(kernel.BPFMapSlots, slots)
	repin("manifest", ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: uint32(binary.Size(layout)), MaxEntries: 1, Contents: []ebpf.MapKV{{Key: uint32(0), Value: layout}}})
	r.run("tc qdisc del dev s1u clsact") // so that the pins are what the next start finds
}

func TestARestartKeepsCountersAndBuckets(t *testing.T) {
	for name, between := range map[string]func(*testing.T, *rig){
		"as it was":           func(*testing.T, *rig) {},
		"with the pins gone":  func(t *testing.T, r *rig) { lab.Must(t, kernel.Unpin(r.owner)) },
		"with a larger table": func(_ *testing.T, r *rig) { r.options.MaxBearers *= 3 },
		"from XDP to tc":      func(_ *testing.T, r *rig) { r.options.NoXDP = true },
		"from another layout": relayOut,
	} {
		t.Run(name, func(t *testing.T) {
			kept, idle, forgotten := withAMBR(1, "", twoPackets, qos.Gbit), withAMBR(2, "", twoPackets, 0), withAMBR(3, "", twoPackets, 0)
			r := newRig(t, oneSite(qos.Gbit), []Bearer{kept}, []Bearer{idle}, []Bearer{forgotten})
			p := r.probe()
			p.burst(kept, qos.Uplink, 2)
			p.burst(idle, qos.Downlink, 4)
			active := idle
			idle.Downlink.Tunnel = qos.Tunnel{}
			lab.Must(t, r.Apply([]Bearer{active}, []Bearer{idle}))

			between(t, r)
			lab.Must(t, r.start(oneSite(qos.Gbit), []Bearer{kept}, []Bearer{idle}))
			p = r.probe()
			lab.Must(t, r.Apply([]Bearer{idle}, []Bearer{active}))
			passed := []int{p.burst(kept, qos.Uplink, 4), p.burst(active, qos.Downlink, 1), p.burst(forgotten, qos.Uplink, 9)}
			if want := []int{1, 0, 9}; !slices.Equal(passed, want) {
				t.Errorf("%v packets passed, want %v", passed, want)
			}
			if got := [2]Counters{r.counters(kept)[qos.Uplink], r.counters(active)[qos.Downlink]}; got != [2]Counters{{3, 3000, 3}, {3, 3000, 2}} {
				t.Errorf("counted %+v", got)
			}
			if status := r.status(); status.Tunnels != 4 || status.Buckets != 6 || len(status.Warnings) != 0 {
				t.Errorf("status is %+v", status)
			}
			if hasXDP := hooks.XDPProgram(r.link()) != 0; hasXDP == r.options.NoXDP {
				t.Errorf("XDP attached: %v", hasXDP)
			}
		})
	}
}

func TestAFailedUpgradeLeavesTheOldPrograms(t *testing.T) {
	b := withAMBR(1, "", twoPackets, 0)
	r := newLink(t, lab.VethOptions{})
	untouched, fault, succeed := r.snapshot(), errors.New("no room"), beforeIngressSwap
	failingStart := func() {
		beforeIngressSwap = func() error { return fault }
		defer func() { beforeIngressSwap = succeed }()
		if err := r.start(oneSite(qos.Gbit), []Bearer{b}); !errors.Is(err, fault) {
			t.Fatalf("the start returned %v", err)
		}
	}
	if failingStart(); r.snapshot() != untouched {
		t.Errorf("a failed first start left\n%s", r.snapshot())
	}
	lab.Must(t, r.start(oneSite(qos.Gbit), []Bearer{b}))
	r.probe().burst(b, qos.Downlink, 2)
	before := r.run("ip link show s1u") + r.run("tc filter show dev s1u egress")
	r.options.MaxBearers *= 2
	failingStart()
	if after := r.run("ip link show s1u") + r.run("tc filter show dev s1u egress"); after != before {
		t.Errorf("the programs were\n%s\nand are\n%s", before, after)
	}
	if passed := r.probe().burst(b, qos.Downlink, 5); passed != 1 {
		t.Errorf("%d packets passed, want the one that the bucket still held", passed)
	}
}

func TestNewerStateIsRefusedUntouched(t *testing.T) {
	r := newRig(t, nil)
	newer := r.maps.Layout
	newer.Version++
	lab.Must(t, r.maps.Map("manifest").Put(uint32(0), newer))
	before := r.snapshot()
	if err := r.start(nil); err == nil || !strings.Contains(err.Error(), "newer Firelane") || r.snapshot() != before {
		t.Errorf("newer maps gave %v", err)
	}
	other := r.options
	other.StateDir = t.TempDir()
	lab.Must(t, os.WriteFile(filepath.Join(other.StateDir, recordFile), []byte(`{"version": 2, "interfaces": []}`), 0o600))
	if _, err := Open(other); err == nil || !strings.Contains(err.Error(), "newer Firelane") {
		t.Errorf("a newer record gave %v", err)
	}
	lab.Must(t, os.WriteFile(filepath.Join(other.StateDir, recordFile), []byte(`{"version": 1, "inter`), 0o600))
	if _, err := Open(other); err == nil || !strings.Contains(err.Error(), "is damaged") || !strings.Contains(err.Error(), "move it away") {
		t.Errorf("a damaged record gave %v", err)
	}
}

func TestDetachLeavesTheInterfaceAsItWas(t *testing.T) {
	for name, prepare := range map[string]func(*testing.T, *rig){
		"bare":            func(*testing.T, *rig) {},
		"no queue length": func(_ *testing.T, r *rig) { r.run("ip link set s1u txqueuelen 0") },
		"an empty clsact": func(_ *testing.T, r *rig) { r.run("tc qdisc add dev s1u clsact") },
		"somebody's filters": func(t *testing.T, r *rig) {
			r.run("tc qdisc add dev s1u clsact")
			r.run("tc filter add dev s1u ingress prio 5 protocol ip u32 match u32 0 0")
			lab.Must(t, netlink.FilterAdd(&netlink.BpfFilter{Fd: programReturning(t, ebpf.SchedCLS, 0).FD(), DirectAction: true, FilterAttrs: netlink.FilterAttrs{
				LinkIndex: r.link().Attrs().Index, Parent: netlink.HANDLE_MIN_EGRESS, Priority: 1, Protocol: 3,
			}}))
		},
		"somebody's XDP": func(t *testing.T, r *rig) {
			lab.Must(t, netlink.LinkSetXdpFd(r.link(), programReturning(t, ebpf.XDP, 2).FD()))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newLink(t, lab.VethOptions{})
			prepare(t, r)
			before := r.snapshot()
			for range 2 {
				lab.Must(t, r.start(oneSite(qos.Gbit), []Bearer{bearer(1)}))
			}
			if status := r.status().Interfaces[0]; !status.Attached || (status.Ingress == "tc") != (name == "somebody's XDP") {
				t.Errorf("attached as %+v", status)
			}
			owner := r.owner
			r.detach()
			if after := r.snapshot(); after != before {
				t.Errorf("it was\n%s\nand is\n%s", before, after)
			}
			if _, err := os.Stat(kernel.PinDir(owner)); err == nil {
				t.Error("the pins are left")
			}
		})
	}
}

func TestDetachFindsTheNamespace(t *testing.T) {
	r := newLink(t, lab.VethOptions{})
	before := r.snapshot()
	lab.Must(t, r.start(oneSite(qos.Gbit)))
	lab.Must(t, r.Close())
	// The peer has a link of the same name and index.
	lab.Must(t, r.peer.Do(func() error { return Detach(r.options) }))
	if after := r.snapshot(); after != before {
		t.Errorf("it was\n%s\nand is\n%s", before, after)
	}
}

func TestConflictsAreNamedAndLeftAlone(t *testing.T) {
	for want, commands := range map[string][]string{
		"tbf qdisc":                {"tc qdisc add dev s1u root handle 1: tbf rate 1mbit burst 5000 limit 9000"},
		"htb qdisc":                {"tc qdisc add dev s1u root handle 1: htb"},
		"ingress qdisc":            {"tc qdisc add dev s1u ingress"},
		"u32 filter at priority 1": {"tc qdisc add dev s1u clsact", "tc filter add dev s1u egress prio 1 protocol ip u32 match u32 0 0"},
		"another state_dir":        nil,
	} {
		t.Run(want, func(t *testing.T) {
			r := newLink(t, lab.VethOptions{})
			for _, command := range commands {
				r.run(command)
			}
			if commands == nil {
				lab.Must(t, r.start(nil))
			}
			before, options := r.snapshot(), r.options
			options.StateDir = t.TempDir()
			if _, err := Open(options); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("Open returned %v", err)
			}
			if findings := Check(options); len(findings) != 1 || !findings[0].Fatal || !strings.Contains(findings[0].Problem, want) || findings[0].Remedy == "" {
				t.Errorf("Check found %+v", findings)
			}
			lab.Must(t, Detach(options))
			if after := r.snapshot(); after != before {
				t.Errorf("it was\n%s\nand is\n%s", before, after)
			}
		})
	}
}

func TestAJumboMTUFallsBackToTC(t *testing.T) {
	r := newLink(t, lab.VethOptions{MTU: 9000})
	lab.Must(t, r.start(nil))
	if status := r.status().Interfaces[0]; status.Ingress != "tc" || !strings.Contains(status.Note, "MTU 9000") {
		t.Errorf("attached as %+v", status)
	}
}

func TestRepairPicksUpWhatWasTakenAway(t *testing.T) {
	b := withAMBR(1, "", twoPackets, 0)
	r := newRig(t, oneSite(qos.Gbit), []Bearer{b})
	r.probe().burst(b, qos.Uplink, 3)
	before := r.snapshot()
	if lab.Must(t, r.Repair()); r.snapshot() != before {
		t.Error("a repair changed an interface that needed none")
	}
	for _, damage := range []string{"tc qdisc del dev s1u root", "tc qdisc del dev s1u clsact", "ip link set s1u xdp off", "ip link del s1u"} {
		r.run(damage)
		if lab.Must(t, r.Repair()); damage == "ip link del s1u" {
			if status := r.status().Interfaces[0]; status.Attached || status.Note == "" {
				t.Errorf("a missing interface shows as %+v", status)
			}
			r.connect(lab.VethOptions{})
			lab.Must(t, r.Repair())
		}
		if classes := strings.Count(r.run("tc class show dev s1u"), "class htb"); classes != 9 || r.probe().burst(b, qos.Uplink, 1) != 0 {
			t.Errorf("after %q there are %d classes, or the limit has lapsed", damage, classes)
		}
	}
}

func TestObservingChangesNoPacket(t *testing.T) {
	b := withAMBR(1, "", twoPackets, 0)
	r := newRig(t, oneSite(qos.Gbit), []Bearer{b})
	r.options.Observe = true
	lab.Must(t, r.start(oneSite(qos.Gbit), []Bearer{b}))
	p, frame := r.probe(), tunnelFrame(b.Downlink.Tunnel, innerPacket(1000))
	for range 5 {
		if got := p.send(qos.Downlink, frame); !got.passed || got.lane != 0 || !slices.Equal(got.frame, frame) {
			t.Fatalf("the packet came out as %+v", got)
		}
	}
	sites, err := r.SiteCounters()
	lab.Must(t, err)
	if got := r.counters(b)[qos.Downlink]; got != (Counters{3, 3000, 2}) || sites[1].Lanes[b.Lane.Index()].Packets != 3 {
		t.Errorf("the bearer counted %+v and the site %+v", got, sites[1])
	}
	if left := r.run("tc qdisc"); strings.Contains(left, "htb") || strings.Contains(left, "dev fl") {
		t.Errorf("these are left from enforcing:\n%s", left)
	}
}

func TestXPSIsTurnedOffAndRestored(t *testing.T) {
	r := newLink(t, lab.VethOptions{Queues: 4})
	masks := map[string]string{"tx-0/xps_cpus": "1"}
	lab.Must(t, queues.WriteSteering(r.link(), masks))
	before := r.snapshot()
	sites := oneSite(qos.Gbit)
	sites = append(sites, sites[0])
	sites[0].ID, sites[1].Addresses = 7, nil
	b := bearer(1)
	b.Site = 7
	lab.Must(t, r.start(sites, []Bearer{b}))
	lab.Must(t, queues.WriteSteering(r.link(), masks)) // as a driver does when the link comes up again
	lab.Must(t, r.Repair())

	socket, err := r.host.ListenUDP("10.10.0.1:2152")
	lab.Must(t, err)
	defer socket.Close()
	receiver := r.listen()
	for range 20 {
		r.sendThrough(socket, message(1, 200))
		receiver.next()
	}
	// Site 7 is on the last of the four queues.
	if got := r.run("tc -s class show dev s1u classid 7103:b"); !strings.Contains(got, " 20 pkt ") || r.status().Interfaces[0].Queues != 4 {
		t.Errorf("with %+v, the lane shows\n%s", r.status().Interfaces[0], got)
	}
	r.detach()
	steering, err := queues.ReadSteering(r.link())
	lab.Must(t, err)
	if len(steering.Masks) != 1 || strings.TrimLeft(steering.Masks["tx-0/xps_cpus"], "0,") != "1" || r.snapshot() != before {
		t.Errorf("after detach, XPS is %v and the links are\n%s", steering.Masks, r.snapshot())
	}
}

func TestSitesComeAndGo(t *testing.T) {
	r := newRig(t, oneSite(qos.Gbit))
	huge := Site{ID: MaxSites, Downlink: MaxSiteCapacity, GuaranteeShare: 0.7, Floor: 0.05, SignallingCap: 0.1}
	lab.Must(t, r.SetSites([]Site{huge}))
	classes := r.run("tc class show dev s1u")
	if strings.Count(classes, "class htb") != 9 || !strings.Contains(classes, "rate 995Gbit") {
		t.Errorf("the classes are\n%s", classes)
	}
	if got := r.probe().send(qos.Downlink, tunnelFrame(bearer(1).Downlink.Tunnel, innerPacket(100))); got.lane != 0 {
		t.Errorf("the address of a site that is gone leads to lane %d", got.lane)
	}
	if err := r.SetSites([]Site{huge, huge}); err == nil || r.run("tc class show dev s1u") != classes {
		t.Errorf("a faulty list gave %v", err)
	}
	lab.Must(t, r.start(nil))
	if left := r.run("tc class show dev s1u"); left != "" {
		t.Errorf("a restart with no sites left\n%s", left)
	}
}
