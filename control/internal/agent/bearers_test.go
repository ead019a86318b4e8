package agent

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

func on(b qos.Bearer, downlink qos.Tunnel) qos.Bearer {
	b.Downlink.Tunnel = downlink
	return b
}

func of(b qos.Bearer, imsi string) qos.Bearer {
	b.IMSI = imsi
	return b
}

func TestALoadIsAllOrNone(t *testing.T) {
	r := newRig(t, t.TempDir(), "max_bearers: 70\n"+twoSites)
	must(t, r.load(data(1), data(2)))
	before := r.listing()
	var many, crowd []qos.Bearer
	for number := range uint32(71) {
		many, crowd = append(many, data(number+3)), append(crowd, of(data(number+3), imsi(1)))
	}
	for want, rows := range map[string][]qos.Bearer{
		"rows:2: downlink: two bearers on one downlink tunnel: the row on line 1":     {data(3), on(data(4), north(3))},
		"rows:2: downlink: two bearers on one tunnel: 10.10.0.2 TEID 1 belongs to":    {data(3), on(data(4), north(1))},
		"rows:1: downlink: 10.10.0.1 TEID 3 is the uplink tunnel":                     {on(data(3), up(3))},
		"rows:69: uplink: with the 2 already in force, more bearers than max_bearers": many[:69],
		"rows:64: imsi: 001010000000001 would have more than the limit of 64 bearers": crowd[:64],
	} {
		if err := r.load(rows...); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
		expect(t, "after a refused load", r.listing(), before)
	}
	must(t, r.load(on(data(1), north(2)), on(data(2), north(1))))
	expect(t, "swapped tunnels", []qos.Tunnel{r.listed(1).Downlink.Tunnel, r.listed(2).Downlink.Tunnel}, []qos.Tunnel{north(2), north(1)})
	must(t, r.load(many[:68]...))
	expect(t, "a learned UE in a full table", errors.Is(r.learningHost.put(signalledUE(1, data(100))), ErrFull), true)
	must(t, r.learningHost.put(signalledUE(1, data(1))))
}

func TestALoadStopsAtTheFirstRowWithNoRoom(t *testing.T) {
	r := newRig(t, t.TempDir(), "max_bearers: 3\n"+twoSites)
	// The last row is faulty, so reading on would give another error.
	faulty := of(data(9), "no IMSI")
	expect(t, "an empty table", fmt.Sprint(r.load(data(1), data(2), data(3), data(4), faulty)),
		"rows:4: uplink: more bearers than max_bearers, which is 3")
	must(t, r.load(data(1), data(2)))
	expect(t, "updates and repeats need no room", fmt.Sprint(r.load(data(1), data(3), data(3), data(2), data(4), faulty)),
		"rows:5: uplink: with the 2 already in force, more bearers than max_bearers, which is 3")
	expect(t, "the faulty row", errors.Is(r.load(data(3), faulty), ErrInvalid), true)
}

func TestALoadIsRefusedIfItsRoomIsTakenWhileItIsRead(t *testing.T) {
	r := newRig(t, t.TempDir(), "max_bearers: 2\n"+twoSites)
	source, sink := io.Pipe()
	refusal := make(chan error)
	go func() {
		_, err := r.Load("slow", source)
		refusal <- err
	}()
	must(t, json.NewEncoder(sink).Encode(data(3))) // returns once the load is reading
	must(t, r.load(data(1), data(2)))
	must(t, sink.Close())
	expect(t, "the slow load", fmt.Sprint(<-refusal), "slow:1: uplink: with the 2 already in force, more bearers than max_bearers, which is 2")
	expect(t, "bearers", len(r.listing()), 2)
}

func TestLoadedRowsLiveBesideLearnedOnes(t *testing.T) {
	r := newRig(t, t.TempDir(), twoSites)
	var ended []uint32
	r.OnBearerEnd(func(b wire.Bearer) { ended = append(ended, b.Uplink.TEID) })
	located := func() (places []string) {
		for b := range r.Bearers(BearerFilter{IMSI: imsi(1)}) {
			places = append(places, b.Site+"/"+b.Cell)
		}
		return places
	}
	must(t, r.load(data(1)))
	expect(t, "the loaded row", located(), []string{"north/"})
	signalled := signalledUE(7, on(of(data(2), imsi(1)), south(2)))
	must(t, r.learningHost.put(signalled))
	must(t, r.learningHost.put(signalled))
	expect(t, "UEs that hold the two bearers", len(r.table.ByIMSI(imsi(1))), 1)
	expect(t, "with the learned one", located(), []string{"north/001-01-7", "south/001-01-7"})
	r.learningHost.remove(7)
	expect(t, "without it", located(), []string{"north/"})
	expect(t, "ended bearers", ended, []uint32{2})
}

func TestFreshSignallingTakesATunnel(t *testing.T) {
	r := newRig(t, t.TempDir(), twoSites)
	must(t, r.learningHost.put(signalledUE(1, data(1))))
	must(t, r.learningHost.put(signalledUE(2, on(data(2), north(1)))))
	expect(t, "the stale holder's downlink", r.listed(1).Downlink.Valid(), false)
	fresh := signalledUE(3, of(on(data(1), north(3)), imsi(3)))
	fresh.Transit, fresh.Flows[0].Forwarding = []netip.Addr{netip.MustParseAddr("fd00::5")}, []qos.Tunnel{south(9)}
	must(t, r.learningHost.put(fresh))
	_, err := r.Remove(imsi(2))
	must(t, err)
	r.restart()
	stored := slices.Collect(r.table.Snapshot().UEs())
	expect(t, "what is handed back", []any{len(stored), stored[0].ID, stored[0].Context}, []any{1, fresh.ID, fresh.Context})
	expect(t, "the other leg", stored[0].Transit, fresh.Transit)
	expect(t, "the forwarding", stored[0].Flows[0].Forwarding, fresh.Flows[0].Forwarding)
}

func TestPolicyAndMarksReachTheKernel(t *testing.T) {
	r := newRig(t, t.TempDir(), twoSites+"dscp_by_arp: [{arp: 1-2, dscp: VA}]")
	must(t, r.load(data(1), data(2)))
	match := dataplane.Flow{Remote: netip.MustParsePrefix("192.0.2.0/24"), RemotePorts: dataplane.PortRange{First: 80, Last: 443}, Protocol: 6}
	r.SetPolicy(func(s Subject) Effective {
		if s.IMSI == imsi(2) {
			return Effective{Bearer: s.Bearer, Flows: []FlowRule{{Match: match, QCI: 70}}}
		}
		s.Bearer.ARP.Level, s.Bearer.Downlink.APNAMBR = 1, qos.Gbit
		return Effective{Bearer: s.Bearer, Emergency: true}
	})
	for _, changed := range []int{2, 0} {
		before := r.plane.changes
		r.Reevaluate(imsi(1), imsi(2), imsi(3))
		expect(t, "the UEs that changed", r.plane.changes-before, changed)
	}
	raised := r.plane.bearers[up(1)]
	expect(t, "the emergency", []any{raised.Treatment, raised.Downlink.APNAMBR}, []any{dataplane.Treatment{Lane: qos.LaneEmergency, DSCP: 44, ARPLevel: 1}, qos.Gbit})
	expect(t, "the row keeps what was signalled", []uint8{r.listed(1).ARP.Level, r.listed(1).Effective.ARP.Level}, []uint8{9, 1})
	match.Treatment = dataplane.Treatment{Lane: qos.LaneCriticalData, DSCP: qos.AF31, ARPLevel: 9}
	expect(t, "the flows", r.plane.bearers[up(2)].Flows, []dataplane.Flow{match})
}

func TestAChangeThatTheKernelRefusedIsTriedAgain(t *testing.T) {
	r := newRig(t, t.TempDir(), twoSites)
	must(t, r.load(data(1)))
	r.plane.refusal = dataplane.ErrFull
	expect(t, "the load's error", errors.Is(r.load(on(data(1), south(1))), dataplane.ErrFull), true)
	expect(t, "the warning", strings.Contains(fmt.Sprint(r.Status().Warnings), "the kernel has refused"), true)
	r.plane.refusal = nil
	r.pipeline.installer.retryRefused()
	r.expectConsistent()
	expect(t, "warnings", len(r.Status().Warnings), 0)
}

func TestAListingIsOfOneMoment(t *testing.T) {
	r := newRig(t, t.TempDir(), twoSites)
	must(t, r.load(data(1), data(2)))
	var sites []string
	for b := range r.Bearers(BearerFilter{}) {
		must(t, r.load(on(data(2), south(2))))
		sites = append(sites, b.Site)
	}
	expect(t, "the listed sites", sites, []string{"north", "north"})
}

func TestEverythingAtOnceIsAllStored(t *testing.T) {
	r := newRig(t, t.TempDir(), twoSites)
	ctx, stop := context.WithCancel(t.Context())
	var upkeep sync.WaitGroup
	upkeep.Go(func() { r.Run(ctx) })
	var work errgroup.Group
	work.Go(func() error {
		_, err := r.Load("rows", manyRows(3000))
		return err
	})
	work.Go(func() (err error) {
		for number := uint32(10_000); number < 11_000; number++ {
			err = errors.Join(err, r.learningHost.put(signalledUE(uint64(number), video(number, uint8(15-number%15)))))
			r.learningHost.remove(uint64(number - number%2*7))
		}
		return err
	})
	work.Go(func() (err error) {
		for capacity := 10 * qos.Mbit; capacity < 100*qos.Mbit; capacity += 10 * qos.Mbit {
			_, sitesErr := r.Sites()
			r.listing()
			r.store.Lock()
			err = errors.Join(err, sitesErr, r.store.Rewrite())
			r.store.Unlock()
			err = errors.Join(err, r.SetSite("north", wire.SiteChange{Downlink: &capacity}))
		}
		return err
	})
	must(t, work.Wait())
	stop()
	upkeep.Wait()
	r.endHoldDowns()
	r.expectConsistent()
	listed := r.listing()
	r.restart()
	expect(t, "the count of bearers, and whether a restart keeps them", []any{len(listed), reflect.DeepEqual(r.listing(), listed)}, []any{3500, true})
}

// The file has a record of every kind, and must open in every later release.
func TestAStoreOfFormat1Opens(t *testing.T) {
	stored, err := os.ReadFile("testdata/format1.store")
	must(t, err)
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, StoreName), stored, 0o600))
	r := newRig(t, dir, twoSites)
	for _, b := range []qos.Bearer{video(1, 12), video(2, 3), on(data(3), south(3))} {
		r.expectHas(b)
	}
	states := slices.Collect(r.Bearers(BearerFilter{}))
	expect(t, "the count, admission and cell", []any{len(states), r.listed(1).Admission, r.listed(3).Cell}, []any{3, "preempted", "001-01-7"})
	expect(t, "the capacity that was set", r.plane.sites[1].Downlink, 5*qos.Mbit)
}

func TestABearerWithNoGuaranteeToQueueIsListedAsBestEffort(t *testing.T) {
	r := newRig(t, t.TempDir(), twoSites)
	camera := video(1, 9)
	camera.Downlink.GBR = 0
	must(t, r.load(camera, video(2, 9)))
	expect(t, "the lane with no downlink GBR", r.listed(1).Lane, qos.LaneBestEffort)
	expect(t, "the lane with one", r.listed(2).Lane, qos.LaneGuaranteed)
}
