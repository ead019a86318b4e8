package pcc

import (
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

func TestProvisioningReachesWhatIsWantedWithinTheGatewaysRoom(t *testing.T) {
	const room = 3
	rapid.Check(t, func(t *rapid.T) {
		sess, held := &Session{Open5GS: true}, map[uint32]Class{}
		for range rapid.IntRange(1, 6).Draw(t, "changes") {
			var wanted []Rule
			for _, level := range rapid.SliceOfNDistinct(rapid.Uint8Range(1, 5), 0, room, rapid.ID).Draw(t, "levels") {
				wanted = append(wanted, Rule{Class: classOf(6, qos.ARP{Level: level})})
			}
			later := time.Now().Add(time.Hour)
			for next := sess.reconcileRules(wanted, later); !next.Empty(); next = sess.reconcileRules(wanted, later) {
				for _, r := range next.Install {
					held[r.Serial] = r.Class
				}
				if len(held) > room {
					t.Fatalf("the gateway is asked to hold %v", held)
				}
				for _, r := range next.Remove {
					delete(held, r.Serial)
				}
				if rapid.Bool().Draw(t, "answered") {
					sess.ApplyAnswer(&next, Answer{Success: true}, time.Now())
				}
			}
			if len(held) != len(wanted) || slices.ContainsFunc(wanted, func(r Rule) bool { return !slices.Contains(slices.Collect(maps.Values(held)), r.Class) }) {
				t.Fatalf("the gateway holds %v, want %v", held, wanted)
			}
		}
	})
}

func TestAFailedRuleIsTriedAgainAtDoublingIntervals(t *testing.T) {
	sess, wanted, now := &Session{}, []Rule{{Class: classOf(70, qos.ARP{Level: 1})}}, noon
	var waits []time.Duration
	for range 9 {
		next := sess.reconcileRules(wanted, now)
		if len(next.Install) != 1 {
			t.Fatalf("after %v it sends %+v", waits, next)
		}
		sess.ApplyAnswer(&next, Answer{Code: 5012}, now)
		waits = append(waits, sess.reconcileRules(wanted, now).Wait)
		now = now.Add(waits[len(waits)-1])
	}
	expect(t, "the waits", waits, "[2s 4s 8s 16s 32s 1m4s 2m8s 4m16s 4m16s]")
}

func TestAnAuditFollowsTheBearersThatAgentsHaveLearned(t *testing.T) {
	raised := classOf(70, qos.ARP{Level: 1})
	connected, idle := LearnedBearer{Class: lowest, Signalled: true, Connected: true}, LearnedBearer{Class: lowest, Signalled: true}
	for name, c := range map[string]struct {
		from    RuleState
		age     time.Duration
		learned []LearnedBearer
		want    RuleState
	}{
		"it shows":                    {Installed, 0, []LearnedBearer{connected, {Class: raised, APN: "Internet.mnc001.mcc001.gprs"}}, Active},
		"it shows on another APN":     {Installed, 0, []LearnedBearer{connected, {Class: raised, APN: "ims"}}, Installed},
		"it is late":                  {Installed, 2 * time.Second, []LearnedBearer{connected}, Installed},
		"it never shows":              {Installed, 4 * time.Second, []LearnedBearer{connected}, Failed},
		"the device is idle":          {Installed, time.Hour, []LearnedBearer{idle}, Installed},
		"it has gone":                 {Active, 0, []LearnedBearer{idle}, Released},
		"nothing is learned":          {Active, 0, []LearnedBearer{{Class: lowest}}, Active},
		"it is newer than the answer": {Active, -time.Second, []LearnedBearer{connected}, Active},
	} {
		sess := &Session{Open5GS: true, APN: "internet", Granted: Defaults{Class: lowest}, Rules: []Rule{{Class: raised, State: c.from, Since: noon.Add(-c.age)}}}
		changed := sess.Audit(c.learned, noon, noon)
		expect(t, "when "+name+", the state", []any{sess.Rules[0].State, changed}, []any{c.want, c.want != c.from})
	}
}
