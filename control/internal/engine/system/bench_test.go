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

// BenchmarkEngine times calls over TCP to an engine with an embedded, synced store. A call returns only
// once every agent has said that the change is in its kernel, so its time bounds that from the API to
// the kernel. After each, a packet checks that it was. FIRELANE_USERS and FIRELANE_AGENTS set the size.
func BenchmarkEngine(b *testing.B) {
	users := size("FIRELANE_USERS", 100_000)
	engine, gateways, agents := apart(b, size("FIRELANE_AGENTS", 10))
	s := serviceOf(b, engine)
	gatewayOf := func(user int) *gateway { return gateways[user%len(gateways)] }
	for index, agent := range agents {
		var bearers []qos.Bearer
		for user := 1; user <= users; user++ {
			if gatewayOf(user) == gateways[index] {
				bearers = append(bearers, gateways[index].bearer(user))
			}
		}
		lab.Must(b, agent.Load(bearers...))
	}
	began := time.Now()
	s.must("POST /roster", roster("fire", 1, users))
	b.Logf("%d users imported and in force on %d agents in %s", users, len(agents), time.Since(began).Round(time.Millisecond))
	awaitAgents(b, s, len(agents))
	dispatcher := s.as("dispatcher", inFire)
	timed := func(b *testing.B, request string, body ...string) time.Duration {
		began := time.Now()
		got := dispatcher.try(request, body...)
		took := time.Since(began)
		if !got.ok() || got.at("warnings.#") != "0" {
			b.Fatalf("%s: %d %.500s", request, got.status, got.body)
		}
		return took
	}

	b.Run("Emergency", func(b *testing.B) {
		var times []time.Duration
		for b.Loop() {
			user := 1 + rand.N(users)
			g := gatewayOf(user)
			times = append(times, timed(b, fmt.Sprintf("PUT /users/user-%d/emergency", user)))
			equal(b, "raised", g.raised(g.bearer(user)), true)
			timed(b, fmt.Sprintf("DELETE /users/user-%d/emergency", user))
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

	// Emergencies follow each other for as long as some bulk work lasts, which changes every user's treatment.
	during := func(name string, work func(round int) answer) {
		round := 0
		b.Run("During"+name, func(b *testing.B) {
			var times []time.Duration
			for b.Loop() {
				round++
				done := make(chan answer, 1)
				go func() { done <- work(round) }()
				for ; len(done) == 0; time.Sleep(20 * time.Millisecond) {
					user := 1 + rand.N(users)
					g := gatewayOf(user)
					times = append(times, timed(b, fmt.Sprintf("PUT /users/user-%d/emergency", user)))
					equal(b, "raised", g.raised(g.bearer(user)), true)
					timed(b, fmt.Sprintf("DELETE /users/user-%d/emergency", user))
				}
				if got := <-done; !got.ok() {
					b.Fatalf("%d %.500s", got.status, got.body)
				}
			}
			reportTimes(b, times)
		})
	}
	during("Import", func(round int) answer {
		withRoles := strings.NewReplacer("agency\n", "agency,role\n", "fire\n", fmt.Sprintf("fire,role-%d\n", round))
		return s.try("POST /roster", withRoles.Replace(roster("fire", 1, users)))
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
