package agent

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

func TestAPreemptorThatComesAndGoesCausesNoFlapping(t *testing.T) {
	r := newRig(t, t.TempDir(), twoSites)
	must(t, r.load(video(1, 12)))
	for range 5 {
		must(t, r.learningHost.put(signalledUE(2, video(2, 3))))
		r.learningHost.remove(2)
		r.pipeline.admitter.restoreDue(time.Now().Add(-time.Minute))
	}
	victim := r.plane.bearers[up(1)]
	expect(t, "the victim", []any{victim.Treatment, victim.GBR, victim.Downlink.MBR}, []any{dataplane.Treatment{Lane: qos.LaneBestEffort, ARPLevel: 12}, true, 6 * qos.Mbit})
	must(t, r.load(video(3, 13))) // the room is the victim's already
	r.endHoldDowns()
	expect(t, "events", r.story(), []string{"1 preempted for 2", "3 refused", "1 restored"})
	expect(t, "the lane", r.plane.bearers[up(1)].Lane, qos.LaneGuaranteed)
	expect(t, "the uplink kept from policing", r.plane.reserved[1], 1_054_000)
	events, _ := r.Events(0)
	expect(t, "why", events[1].Reason, "it needs 5.27Mbit of downlink with overhead, 1.73Mbit of 7Mbit is free, and pre-empting worse ARP levels would not free enough")
}

func TestAdmissionFollowsAHandoverAndIdleness(t *testing.T) {
	r := newRig(t, t.TempDir(), twoSites)
	must(t, r.load(video(1, 9), video(2, 9), on(video(3, 12), south(3))))
	must(t, r.load(on(video(1, 9), south(1))))
	r.endHoldDowns()
	must(t, r.load(on(video(1, 9), qos.Tunnel{})))
	r.endHoldDowns()
	expect(t, "events", r.story(), []string{"2 refused", "3 preempted for 1", "2 restored", "3 restored"})
}

func TestARestartWeighsAShrunkenSite(t *testing.T) {
	r := newRig(t, t.TempDir(), strings.ReplaceAll(twoSites, "10Mbit", "20Mbit"))
	must(t, r.load(video(1, 12), video(2, 3)))
	r.yaml = twoSites
	r.restart()
	expect(t, "events", r.story(), []string{"1 preempted"})
	r.expectConsistent()
}

func TestRunTimeChangesAndTheFile(t *testing.T) {
	r := newRig(t, t.TempDir(), twoSites)
	sites := func() (described []string) {
		for _, site := range r.plane.sites {
			described = append(described, fmt.Sprint(site.ID, " ", site.Downlink))
		}
		return described
	}
	must(t, r.SetSite("north", wire.SiteChange{Downlink: new(5 * qos.Mbit)}))
	must(t, r.SetSite("east", wire.SiteChange{Addresses: []string{"10.30.0.0/24"}, Downlink: new(qos.Mbit)}))
	must(t, r.RemoveSite("south"))
	r.restart()
	expect(t, "a restart keeps the changes", sites(), []string{"1 5Mbit", "3 1Mbit"})

	r.yaml = strings.Replace(twoSites, "10Mbit", "30Mbit", 1)
	r.restart()
	expect(t, "an edited entry wins", sites(), []string{"1 30Mbit", "3 1Mbit"})

	expect(t, "an overlap", errors.Is(r.SetSite("east", wire.SiteChange{Addresses: []string{"10.0.0.0/8"}}), ErrInvalid), true)
	r.plane.refusal = errors.New("no queues")
	_, err := r.Reload(r.settings())
	expect(t, "the kernel's refusal", errors.Is(err, r.plane.refusal), true)
	r.restart()
	expect(t, "refused changes leave no trace", sites(), []string{"1 30Mbit", "3 1Mbit"})

	reloaded, err := r.Reload(r.settings())
	must(t, err)
	expect(t, "a reload takes the file", []any{sites(), reloaded.Reverted}, []any{[]string{"1 30Mbit", "2 10Mbit"}, []string{"east", "south"}})
}

func TestStatusWarnings(t *testing.T) {
	r := newRig(t, t.TempDir(), twoSites)
	r.plane.counters = map[dataplane.SiteID]dataplane.SiteCounters{1: {ESP: 5}, 2: {Unknown: 5}}
	expect(t, "warnings about packets from before the start", len(r.Status().Warnings), 0)
	r.plane.counters = map[dataplane.SiteID]dataplane.SiteCounters{1: {ESP: 6}, 2: {Unknown: 6}}
	r.plane.status.Interfaces = []dataplane.InterfaceStatus{{Name: "s1u", Attached: true, Ingress: "tc", Note: "the MTU is too large"}}
	got := fmt.Sprint(r.Status().Warnings)
	for _, want := range []string{`site "north" is ESP`, `site "south" matches no bearer`, "s1u falls back from XDP to tc, which is slower: the MTU"} {
		if !strings.Contains(got, want) {
			t.Errorf("%s lacks %s", got, want)
		}
	}
}

func TestOnlyTheLatestEventsAreKept(t *testing.T) {
	a := newEventLog(nil)
	_, added := a.Events(0)
	var last wire.AdmissionEvent
	for range keptEvents + 5 {
		a.add(&last)
	}
	<-added
	all, _ := a.Events(0)
	newest, _ := a.Events(last.ID - 1)
	expect(t, "the count and the oldest", []any{len(all), all[0].ID}, []any{keptEvents, last.ID - keptEvents + 1})
	expect(t, "the newest", newest, []wire.AdmissionEvent{last})
}
