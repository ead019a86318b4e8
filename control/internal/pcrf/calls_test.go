package pcrf

import (
	"context"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/firelane-lte/firelane/control/internal/pcc"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// The parts run here with no engine, no disk and no socket.
func TestACallOutlastsAnUnansweredRequestAndHearsWhatAgentsLearn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			tr           trace
			gateways     *sessions
			applications *calls
		)
		st := newStore(newScheduler(func(key string) (bool, time.Duration) {
			if pcc.IsSessionKey(key) {
				return gateways.reconcile(key)
			}
			return applications.notify(key)
		}))
		st.scheduler.lead([]string{"smf", "ptt"})
		view := &policyView{table: st, subscriber: func(_ string, use func(policy.Subscriber, bool)) { use(policy.Stranger(), true) }}
		view.classes.Store(new(qos.StandardClasses()))
		warn := func(_, peer string, err error) { tr.add("warning", peer, err) }
		var installed pcc.Class
		gateways = &sessions{store: st, policy: view, warn: warn, provision: func(to *pcc.Session, change *pcc.Provisioning) (pcc.Answer, error) {
			if tr.add("connection", to.Conn, "installs", len(change.Install)); to.Conn != 0 {
				return pcc.Answer{}, pcc.ErrNoAnswer
			}
			installed = change.Install[0].Class
			return pcc.Answer{Success: true}, nil
		}}
		applications = &calls{store: st, warn: warn, send: func(_ pcc.Party, n pcc.Notification) error {
			tr.add("action", n.Action)
			return nil
		}}

		addresses := []netip.Prefix{netip.MustParsePrefix("10.45.0.2/32")}
		gateways.Establish(&pcc.Session{Party: pcc.Party{Peer: "smf", Conn: 7}, IMSI: "1", Addresses: addresses},
			func(_ pcc.Provisioning, err error) { tr.add("established", err) })
		tr.expect(t, "established <nil>")
		applications.Authorize(pcc.Authorization{From: pcc.Party{Peer: "ptt"}, Addresses: addresses, Amend: func(c *pcc.Call, _ *pcc.Session) error {
			c.Actions = []uint32{2, 3, 8}
			c.Media = []pcc.MediaComponent{{Number: 1, Flows: []pcc.MediaSubComponent{{Filters: []pcc.Filter{{Protocol: 17}}}}}}
			return nil
		}}, func(err error) {
			if err != nil {
				t.Error(err)
			}
		})
		tr.expect(t, "connection 7 installs 1", "warning smf no answer came")
		time.Sleep(retryPause)
		tr.expect(t, "connection 0 installs 1")

		notAdmitted := false
		a := &auditor{store: st, learned: func(_ context.Context, imsis []string) (map[string][]pcc.LearnedBearer, error) {
			return map[string][]pcc.LearnedBearer{imsis[0]: {{Class: installed, NotAdmitted: notAdmitted}}}, nil
		}}
		for _, want := range []string{"action 8", "action 2", "action 3"} { // allocated, lost and recovered
			a.audit(t.Context())
			tr.expect(t, want)
			notAdmitted = !notAdmitted
		}
	})
}
