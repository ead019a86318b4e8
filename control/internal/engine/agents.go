package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/link"
	"github.com/firelane-lte/firelane/control/internal/model"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	// A change or a question waits this long for an agent in another process, and longer for each edit.
	agentTimeout   = 2 * time.Second
	timeoutPerEdit = 100 * time.Microsecond
	// The agent in this process may be in the middle of a long load.
	localAgentGrace = time.Minute
	// An agent has this long to read all its bearers or counters.
	listTimeout = 10 * time.Second
)

// Why an answer that needs agents could not be given.
var (
	ErrAgentSilent = errors.New("an agent did not answer")
	ErrAgentFailed = errors.New("an agent failed")
)

// Agents lists the agents that this engine has heard.
func (e *Engine) Agents() []api.Agent {
	if i, _, _ := e.current(); i != nil {
		return i.hub.Agents()
	}
	return []api.Agent{}
}

// Ask is [link.Hub.Ask].
func (e *Engine) Ask(ctx context.Context, question link.Question, timeout time.Duration) ([]link.Answer, []api.Agent, error) {
	i, err := e.await(ctx)
	if err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout+localAgentGrace)
	defer cancel()
	if err := i.replica.awaitBacklog(ctx); err != nil {
		return nil, nil, store.Unavailable(err)
	}
	answers, silent := i.hub.Ask(ctx, question, timeout, e.options.LocalAgent)
	return answers, silent, nil
}

// namedAgents is how many agents a warning names at most.
const namedAgents = 5

// withWarnings returns the agents' answers, and a warning for each sort of trouble.
func withWarnings(answers []link.Answer, silent []api.Agent, err error) ([]link.Answer, []string) {
	warnings := []string{}
	for _, answer := range answers {
		if answer.Error != "" && len(warnings) < namedAgents {
			warnings = append(warnings, fmt.Sprintf("agent %s: %s", answer.Agent.Name, answer.Error))
		}
	}
	if len(silent) > 0 {
		warnings = append(warnings, describeSilence(silent, nil)+"; an agent catches up when it is back")
	} else if len(answers) == 0 {
		warnings = append(warnings, describeSilence(nil, err))
	}
	return answers, warnings
}

// describeSilence says why some agents, or all, gave no answer.
func describeSilence(silent []api.Agent, err error) string {
	if err != nil {
		return "no agent could be asked: " + err.Error()
	} else if len(silent) == 0 {
		return "no agent is connected"
	}
	names := make([]string, len(silent))
	for index, agent := range silent {
		names[index] = agent.Name
	}
	return describeAgents(names, "did not answer")
}

func describeAgents(names []string, what string) string {
	return fmt.Sprintf("%s %s (%s)", model.Plural(len(names), "agent"), what, strings.Join(names[:min(len(names), namedAgents)], ", "))
}

// Network asks the agents what they enforce.
type Network struct{ Engine *Engine }

// AgentFilter narrows what the agents list. Its tags name the query parameters.
type AgentFilter struct {
	Agent string `query:"agent" doc:"Only this agent, by name"`
	Site  string `query:"site"`
	IMSI  string `query:"imsi"`
	Limit int    `query:"limit" minimum:"0" doc:"At most this many; 0 for all"`
}

// Bearers lists every connected agent's bearers.
func (n Network) Bearers(ctx context.Context, filter AgentFilter) ([]api.AgentBearer, error) {
	return gather(ctx, n.Engine, link.Bearers, filter, bearersOf)
}

func bearersOf(answer link.Answer) (rows []api.AgentBearer) {
	for _, bearer := range answer.Bearers {
		rows = append(rows, api.AgentBearer{Bearer: bearer, Agent: answer.Agent.Name})
	}
	return rows
}

// Sites lists every connected agent's sites.
func (n Network) Sites(ctx context.Context, filter AgentFilter) ([]api.AgentSite, error) {
	return gather(ctx, n.Engine, link.Sites, filter, func(answer link.Answer) (rows []api.AgentSite) {
		for _, site := range answer.Sites {
			if filter.Site == "" || filter.Site == site.Name {
				rows = append(rows, api.AgentSite{Site: site, Agent: answer.Agent.Name})
			}
		}
		return rows
	})
}

// AdmissionEvents lists every connected agent's recent admission events.
func (n Network) AdmissionEvents(ctx context.Context, filter AgentFilter) ([]api.AgentEvent, error) {
	return gather(ctx, n.Engine, link.Admission, filter, func(answer link.Answer) (rows []api.AgentEvent) {
		for _, event := range answer.Admission {
			if (filter.Site == "" || filter.Site == event.Site) && (filter.IMSI == "" || filter.IMSI == event.IMSI) {
				rows = append(rows, api.AgentEvent{AdmissionEvent: event, Agent: answer.Agent.Name})
			}
		}
		return rows
	})
}

// gather joins the agents' rows. Rather than a list that silently lacks a connected agent's, it gives none.
func gather[Row any](ctx context.Context, e *Engine, topic link.Topic, filter AgentFilter, rowsOf func(link.Answer) []Row) ([]Row, error) {
	question := link.Question{Topic: topic, Site: filter.Site}
	if filter.IMSI != "" {
		question.IMSIs = []string{filter.IMSI}
	}
	answers, silent, err := e.Ask(ctx, question, listTimeout)
	if err != nil {
		return nil, err
	}
	unwanted := func(name string) bool { return filter.Agent != "" && filter.Agent != name }
	answers = slices.DeleteFunc(answers, func(answer link.Answer) bool { return unwanted(answer.Agent.Name) })
	for _, agent := range silent {
		if agent.Connected && !unwanted(agent.Name) {
			return nil, model.Errorf(ErrAgentSilent, "the agent %s did not answer", agent.Name)
		}
	}
	if filter.Agent != "" && len(answers) == 0 {
		return nil, model.NotFound("connected agent", filter.Agent)
	}
	rows := []Row{}
	for _, answer := range answers {
		if answer.Error != "" {
			return nil, model.Errorf(ErrAgentFailed, "agent %s: %s", answer.Agent.Name, answer.Error)
		}
		rows = append(rows, rowsOf(answer)...)
	}
	if filter.Limit > 0 {
		rows = rows[:min(len(rows), filter.Limit)]
	}
	return rows, nil
}

// UserBearers lists the bearers of a user's devices.
func (n Network) UserBearers(ctx context.Context, caller auth.Caller, id string) (api.UserBearers, error) {
	found := api.UserBearers{Bearers: []api.AgentBearer{}, Warnings: []string{}}
	user, err := Read(ctx, n.Engine, func(s *state.State) (*model.User, error) { return auth.Find[*model.User](s.Records, caller, id) })
	if err != nil || len(user.SignIns) == 0 {
		return found, err
	}
	var answers []link.Answer
	answers, found.Warnings = withWarnings(n.Engine.Ask(ctx, link.Question{Topic: link.Bearers, IMSIs: user.IMSIs()}, agentTimeout))
	for _, answer := range answers {
		found.Bearers = append(found.Bearers, bearersOf(answer)...)
	}
	return found, nil
}

// Reach adds to an explanation's lines whether the radio has each treatment too.
type Reach func(lines []api.Line, imsis []string, bearers []policy.Placed) []api.Line

// Explain says which rule gave a user which result.
func (n Network) Explain(ctx context.Context, caller auth.Caller, id string, reach Reach) (api.Explained, error) {
	found, err := n.UserBearers(ctx, caller, id)
	if err != nil {
		return api.Explained{}, err
	}
	var placed []policy.Placed
	for _, b := range found.Bearers {
		signalled := qos.Bearer{IMSI: b.IMSI, APN: b.APN, EBI: b.EBI, QCI: b.QCI, ARP: b.ARP, Uplink: b.Uplink.Leg, Downlink: b.Downlink.Leg}
		placed = append(placed, policy.Placed{Bearer: signalled, Site: b.Site, Cell: b.Cell})
	}
	var imsis []string
	explanation, err := Read(ctx, n.Engine, func(s *state.State) (policy.Explanation, error) {
		if user := model.Get[*model.User](s.Records, id); user != nil {
			imsis = user.IMSIs()
		}
		return s.Policy.Explain(id, placed, time.Now())
	})
	return api.Explained{Attributes: explanation.Attributes, Lines: reach(explanation.Lines, imsis, placed), Warnings: found.Warnings}, err
}
