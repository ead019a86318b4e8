package system

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
)

// fleet is an engine with a full roster, and agents that have a bearer for each user.
type fleet struct {
	service    service
	dispatcher caller
	users      int
	gateways   []*gateway
}

func newFleet(b *testing.B, agentCount int) *fleet {
	engine, gateways, agents := apart(b, agentCount)
	f := &fleet{service: serviceOf(b, engine), users: size("FIRELANE_USERS", 100_000), gateways: gateways}
	for index, agent := range agents {
		var bearers []qos.Bearer
		for user := 1; user <= f.users; user++ {
			if f.gatewayOf(user) == gateways[index] {
				bearers = append(bearers, gateways[index].bearer(user))
			}
		}
		lab.Must(b, agent.Load(bearers...))
	}
	began := time.Now()
	f.service.must("POST /roster", roster("fire", 1, f.users))
	b.Logf("%d users imported and in force on %d agents in %s", f.users, len(agents), time.Since(began).Round(time.Millisecond))
	awaitAgents(b, f.service, len(agents))
	f.dispatcher = f.service.as("dispatcher", inFire)
	return f
}

func (f *fleet) gatewayOf(user int) *gateway { return f.gateways[user%len(f.gateways)] }

func (f *fleet) timed(b *testing.B, request string, body ...string) time.Duration {
	began := time.Now()
	got := f.dispatcher.try(request, body...)
	took := time.Since(began)
	if !got.ok() || got.at("warnings.#") != "0" {
		b.Fatalf("%s: %d %.500s", request, got.status, got.body)
	}
	return took
}

// emergency starts and clears one, and returns how long the start took.
func (f *fleet) emergency(b *testing.B) time.Duration {
	user := 1 + rand.N(f.users)
	g, path := f.gatewayOf(user), fmt.Sprintf("/users/user-%d/emergency", user)
	took := f.timed(b, "PUT "+path)
	equal(b, "raised", g.raised(g.bearer(user)), true)
	f.timed(b, "DELETE "+path)
	return took
}

// BenchmarkEngine times calls over TCP to an engine with an embedded, synced store. A call returns only
// once every agent has said that the change is in its kernel, so its time bounds that from the API to
// the kernel. After each, a packet checks that it was. FIRELANE_USERS and FIRELANE_AGENTS set the size.
func BenchmarkEngine(b *testing.B) {
	f := newFleet(b, size("FIRELANE_AGENTS", 10))
	s, users, gatewayOf, timed := f.service, f.users, f.gatewayOf, f.timed
	b.Run("Emergency", func(b *testing.B) {
		var times []time.Duration
		for b.Loop() {
			times = append(times, f.emergency(b))
		}
		reportTimes(b, times)
	})
	b.Run("AssignThousand", func(b *testing.B) {
		var times []time.Duration
		for b.Loop() {
			crew := rand.Perm(users)[:min(users, 1000)]
			var assignments []string
			for _, user := range crew {
				assignments = append(assignments, fmt.Sprintf(`{"user_id": "user-%d"}`, user+1))
			}
			last := crew[len(crew)-1] + 1
			g, incident := gatewayOf(last), s.must("POST /incidents", `{"agency": "fire", "severity": 1}`).at("result.id")
			before, _ := g.mark(g.bearer(last))
			times = append(times, timed(b, "POST /incidents/"+incident+"/assignments", `{"assignments": [`, strings.Join(assignments, ","), "]}"))
			if after, err := g.mark(g.bearer(last)); err != nil || after == before {
				b.Fatalf("the last user's packets still have DSCP %d: %v", after, err)
			}
			s.must("POST /incidents/" + incident + "/close")
		}
		reportTimes(b, times)
	})
}

// BenchmarkBulkWork times emergencies, one after another, for as long as work lasts that changes every user's
// treatment. It has one agent, since more than the machine has cores would only measure their share of it.
func BenchmarkBulkWork(b *testing.B) {
	f := newFleet(b, size("FIRELANE_AGENTS", 1))
	s, users := f.service, f.users
	during := func(name string, work func(round int) answer) {
		round := 0
		b.Run(name, func(b *testing.B) {
			var times []time.Duration
			for b.Loop() {
				round++
				done := make(chan answer, 1)
				go func() { done <- work(round) }()
				for ; len(done) == 0; time.Sleep(20 * time.Millisecond) {
					times = append(times, f.emergency(b))
				}
				if got := <-done; !got.ok() {
					b.Fatalf("%d %.500s", got.status, got.body)
				}
			}
			reportTimes(b, times)
		})
	}
	s.must("PUT /templates/crew", `{"id": "crew"}`)
	during("Import", func(round int) answer {
		withRoles := strings.NewReplacer("agency\n", "agency,template,role\n", "fire\n", fmt.Sprintf("fire,crew,role-%d\n", round))
		return s.try("POST /roster", withRoles.Replace(roster("fire", 1, users)))
	})
	during("Template", func(round int) answer {
		return s.try("PATCH /templates/crew", fmt.Sprintf(`{"type": %q}`, []string{"primary", "secondary"}[round%2]))
	})
	shipped := s.must("GET /policy").at("yaml")
	during("Policy", func(round int) answer {
		return s.try("PUT /policy", strings.Replace(shipped, "\nrules:\n", fmt.Sprintf("\nrules:\n  - {name: all, when: {user: primary}, give: {arp: %d}}\n", 6+round%2), 1))
	})
}

func reportTimes(b *testing.B, times []time.Duration) {
	slices.Sort(times)
	b.ReportMetric(0, "ns/op") // it would include the checks
	for name, share := range map[string]float64{"p50-ms": 0.5, "p99-ms": 0.99, "max-ms": 1} {
		b.ReportMetric(times[min(len(times)-1, int(share*float64(len(times))))].Seconds()*1000, name)
	}
}
