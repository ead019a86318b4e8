package routes

import (
	"context"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/engine/link"
	"github.com/firelane-lte/firelane/control/internal/pcrf"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/textfile"
)

// PolicyFile is the policy in force.
type PolicyFile struct {
	YAML    string `json:"yaml"`
	Default bool   `json:"default" doc:"It is the one that ships, and follows each release"`
}

// UserBearers are the bearers of a user's devices, which also say where those are.
type UserBearers struct {
	Bearers  []AgentBearer `json:"bearers"`
	Warnings []string      `json:"warnings"`
}

// Explained is an explanation, and the agents that it may lack.
type Explained struct {
	Attributes policy.Facts `json:"attributes"`
	Lines      []pcrf.Line  `json:"lines"`
	Warnings   []string     `json:"warnings"`
}

type policyInput struct {
	Name    string `query:"name" default:"policy" maxLength:"4096" doc:"What errors call the file"`
	RawBody []byte `contentType:"application/yaml"`
}

func (r *Routes) routePolicy() {
	look(r, route("get-policy", "GET /policy", "Get the policy file", admins), func(s *engine.State, _ engine.Caller, _ *struct{}) (PolicyFile, error) {
		return policyOf(s), nil
	})
	look(r, route("check-policy", "POST /policy/check", "Say what a policy file would change", networkAdmin),
		func(s *engine.State, _ engine.Caller, in *policyInput) (policy.Difference, error) {
			_, difference, err := in.compare(s)
			return difference, err
		})
	change(r, bulk(route("put-policy", "PUT /policy", "Put a policy file in force", networkAdmin)),
		func(tx *engine.Tx, _ engine.Caller, in *policyInput) (policy.Difference, error) {
			source, difference, err := in.compare(tx.State)
			if next := (PolicyFile{YAML: source}); err == nil && policyOf(tx.State) != next {
				tx.Put(&policy.Source{YAML: source})
				notePolicy(tx, next)
			}
			return difference, err
		})
	change(r, bulk(route("reset-policy", "DELETE /policy", "Go back to the policy that ships", networkAdmin)),
		func(tx *engine.Tx, _ engine.Caller, _ *struct{}) (policy.Difference, error) {
			if !policyOf(tx.State).Default {
				tx.Delete(policy.KindPolicy, policy.SourceKey)
				notePolicy(tx, PolicyFile{policy.DefaultSource, true})
			}
			return tx.Model.Diff(policy.Default(), tx.Users(), tx.Now), nil
		})
	handle(r, route("list-user-bearers", "GET /users/{id}/bearers", "List a user's bearers, and where they are", everyone), r.userBearers)
	handle(r, route("explain", "GET /users/{id}/explanation", "Say which rule gave a user which result", everyone), r.explain)
}

func policyOf(s *engine.State) PolicyFile {
	if source := policy.Get[*policy.Source](s.Model, policy.SourceKey); source != nil {
		return PolicyFile{YAML: source.YAML}
	}
	return PolicyFile{policy.DefaultSource, true}
}

func (in *policyInput) compare(s *engine.State) (source string, _ policy.Difference, _ error) {
	text, err := textfile.Decode(in.RawBody)
	if err != nil {
		return "", policy.Difference{}, invalid("%s: %v", in.Name, err)
	}
	parsed, err := s.Model.Parse(in.Name, text)
	if err != nil {
		return "", policy.Difference{}, err
	}
	return string(text), s.Model.Diff(parsed, s.Users(), time.Now()), nil
}

func notePolicy(tx *engine.Tx, next PolicyFile) {
	tx.Note(engine.Event{Type: "policy.changed", Summary: "policy changed", Before: engine.JSON(policyOf(tx.State)), After: engine.JSON(next)})
}

func (r *Routes) userBearers(ctx context.Context, caller engine.Caller, in *ByID) (UserBearers, error) {
	found := UserBearers{Bearers: []AgentBearer{}, Warnings: []string{}}
	user, err := engine.Read(ctx, r.engine, func(s *engine.State) (*policy.User, error) { return find[*policy.User](s, caller, in.ID) })
	if err != nil || len(user.SignIns) == 0 {
		return found, err
	}
	var answers []link.Answer
	answers, found.Warnings = r.ask(ctx, link.Question{Topic: link.Bearers, IMSIs: user.IMSIs()}, agentPatience)
	for _, answer := range answers {
		for _, bearer := range answer.Bearers {
			found.Bearers = append(found.Bearers, AgentBearer{bearer, answer.Agent.Name})
		}
	}
	return found, nil
}

func (r *Routes) explain(ctx context.Context, caller engine.Caller, in *ByID) (Explained, error) {
	found, err := r.userBearers(ctx, caller, in)
	if err != nil {
		return Explained{}, err
	}
	var placed []policy.Placed
	for _, b := range found.Bearers {
		signalled := qos.Bearer{IMSI: b.IMSI, APN: b.APN, EBI: b.EBI, QCI: b.QCI, ARP: b.ARP, Uplink: b.Uplink.Leg, Downlink: b.Downlink.Leg}
		placed = append(placed, policy.Placed{Bearer: signalled, Site: b.Site, Cell: b.Cell})
	}
	var imsis []string
	explanation, err := engine.Read(ctx, r.engine, func(s *engine.State) (policy.Explanation, error) {
		if user := policy.Get[*policy.User](s.Model, in.ID); user != nil {
			imsis = user.IMSIs()
		}
		return s.Model.Explain(in.ID, placed, time.Now())
	})
	return Explained{explanation.Attributes, r.PCRF.Reach(explanation.Lines, imsis, placed), found.Warnings}, err
}
