package agent

import (
	"errors"
	"log/slog"
	"testing"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/control/internal/sessions"
	"github.com/firelane-lte/firelane/dataplane"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

func settingsOf(t *testing.T, yaml string) *settings {
	s := newSettings((&rig{t: t, dir: t.TempDir(), yaml: yaml}).settings())
	sites, err := s.sites.successor(s.config, filedSites(s.config))
	must(t, err)
	s.sites = sites
	return s
}

func TestTheClassifierAsksThePolicyOnlyAboutAKnownIMSI(t *testing.T) {
	var asked []string
	c := &classifier{settings: settingsOf(t, twoSites), policy: func(s Subject) Effective {
		asked = append(asked, s.IMSI+" at "+s.Site)
		return Effective{Bearer: s.Bearer, Emergency: true}
	}}
	for who, want := range map[string]qos.Lane{"": qos.LaneBestEffort, imsi(1): qos.LaneEmergency} {
		u := signalledUE(1, of(on(data(1), south(1)), who))
		c.classify(u)
		c.setTreatment(&u.Flows[0])
		expect(t, "the lane", u.Flows[0].Treatment.Lane, want)
	}
	expect(t, "the questions", asked, []string{imsi(1) + " at south"})
}

func TestTheAdmitterInstallsOnlyTheVictim(t *testing.T) {
	s, table := settingsOf(t, "sites: [{name: north, addresses: 10.10.0.2, downlink: 10Mbit}]"), sessions.NewTable(10)
	admission.Arrange([]admission.Link{{Site: s.sites.list[0].ledger, Share: admission.Rates{admission.Unlimited, 7 * qos.Mbit}}})
	var installed []any
	a := &admitter{settings: s, table: table, events: newEventLog(slog.New(slog.DiscardHandler)), install: func(_ sessions.Entry, after *sessions.UE) error {
		installed = append(installed, after.ID, after.Flows[0].Admission.String())
		return nil
	}}
	writer := sessions.NewWriter(table, func(before sessions.Entry, after *sessions.UE) error {
		(&classifier{settings: s}).classify(after)
		a.admit(before, sessions.Entry{Slot: before.Slot, UE: after})
		expect(t, "the flow that asked", after.Flows[0].Admission, admission.Guaranteed)
		table.Put(before, after)
		return nil
	})
	must(t, writer.PutLearned(signalledUE(1, video(1, 12))))
	must(t, writer.PutLearned(signalledUE(2, video(2, 3))))
	expect(t, "what was installed", installed, []any{uint64(1), "preempted"})
}

func TestARetryStartsFromWhatTheKernelStillHas(t *testing.T) {
	plane := &strictPlane{t: t, bearers: map[qos.Tunnel]dataplane.Bearer{}}
	k := newKernel(slog.New(slog.DiscardHandler))
	k.Plane = plane
	at := func(teid uint32) []dataplane.Bearer {
		return []dataplane.Bearer{{Uplink: qos.Leg{Tunnel: up(teid)}, Treatment: dataplane.Treatment{Lane: qos.LaneBestEffort}}}
	}
	must(t, k.apply(0, nil, at(1)))
	plane.refusal = dataplane.ErrFull
	for teid := uint32(1); teid <= 2; teid++ {
		expect(t, "the refusal", errors.Is(k.apply(0, at(teid), at(teid+1)), dataplane.ErrFull), true)
	}
	plane.refusal = nil
	k.retry(func(uint32) []dataplane.Bearer { return at(3) })
	expect(t, "the kernel, and what is still refused", []any{plane.bearers, len(k.refused)}, []any{map[qos.Tunnel]dataplane.Bearer{up(3): at(3)[0]}, 0})
}
