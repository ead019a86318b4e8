package link

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/firelane-lte/firelane/control/api"
)

const (
	// Agents that have been away for this long are no longer listed.
	forgetAfter = 24 * time.Hour
	maxAgents   = 10_000
	// An agent that was reconnecting has missed the question. Only the cheap one is asked again.
	askAgainAfter = 500 * time.Millisecond
)

type contact struct {
	presence
	seen   time.Time
	inSync time.Time // when it last had what we had
}

func (h *Hub) notePresence(message *nats.Msg) {
	var said presence
	if unpack(message.Data, &said) != nil {
		return
	}
	inSync := said.Digest == h.digest.Load() && said.Problem == ""
	h.agentsMu.Lock()
	defer h.agentsMu.Unlock()
	agent := h.agents[said.Agent.ID]
	if agent == nil {
		maps.DeleteFunc(h.agents, func(_ string, c *contact) bool { return time.Since(c.seen) > forgetAfter })
		if len(h.agents) >= maxAgents {
			return
		}
		agent = &contact{}
		h.agents[said.Agent.ID] = agent
	}
	if agent.presence, agent.seen = said, time.Now(); inSync {
		agent.inSync = agent.seen
	}
}

// Agents lists the agents that have been heard in the last day, by name.
func (h *Hub) Agents() []api.Agent {
	h.agentsMu.Lock()
	defer h.agentsMu.Unlock()
	agents := []api.Agent{}
	for _, c := range h.agents {
		if time.Since(c.seen) > forgetAfter {
			continue
		}
		connected := !c.Leaving && time.Since(c.seen) < silence
		agents = append(agents, api.Agent{
			ID: c.Agent.ID, Name: c.Agent.Name, Connected: connected, Current: connected && time.Since(c.inSync) < silence,
			Revision: c.Revision, LastSeen: c.seen.UTC(), Problem: c.Problem,
		})
	}
	slices.SortFunc(agents, func(a, b api.Agent) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return agents
}

// Ask puts a question to every agent, and waits for those that are connected until the timeout.
// For a confirmation it waits for the one whose ID is local until ctx ends. It returns the answers
// by name, and the known agents that gave none.
func (h *Hub) Ask(ctx context.Context, question Question, timeout time.Duration, local string) (answers []Answer, silent []api.Agent) {
	return h.ask(ctx, question.Topic, timeout, local, func(replyTo string) error {
		h.mu.Lock()
		defer h.mu.Unlock()
		return h.broadcast(broadcast{Question: &question, ReplyTo: replyTo})
	})
}

// SendUrgent has every agent enforce some treatments at once, and otherwise is [Hub.Ask] about [Raised].
// An answer says nothing of other devices.
func (h *Hub) SendUrgent(ctx context.Context, urgent Urgent, imsis []string, timeout time.Duration, local string) (answers []Answer, silent []api.Agent) {
	return h.ask(ctx, Raised, timeout, local, func(replyTo string) error {
		return send(h.conn, toAgentsUrgent, urgentMessage{Urgent: urgent, IMSIs: imsis, ReplyTo: replyTo})
	})
}

func (h *Hub) ask(ctx context.Context, topic Topic, timeout time.Duration, local string, put func(replyTo string) error) (answers []Answer, silent []api.Agent) {
	agents := h.Agents()
	deadlines := map[string]time.Time{}
	for _, agent := range agents {
		if agent.Connected {
			deadlines[agent.ID] = time.Now().Add(timeout)
		}
	}
	if local != "" && topic == Raised {
		deadlines[local] = time.Time{}
	}
	byID := h.collect(ctx, topic, deadlines, put)
	answers = slices.SortedFunc(maps.Values(byID), func(a, b Answer) int {
		return cmp.Or(cmp.Compare(a.Agent.Name, b.Agent.Name), cmp.Compare(a.Agent.ID, b.Agent.ID))
	})
	return answers, slices.DeleteFunc(agents, func(agent api.Agent) bool { return byID[agent.ID].Agent.ID != "" })
}

// collect returns once each agent has answered or is past its deadline, of which zero is none.
func (h *Hub) collect(ctx context.Context, topic Topic, deadlines map[string]time.Time, put func(replyTo string) error) map[string]Answer {
	answers := map[string]Answer{}
	inbox, err := h.conn.SubscribeSync(toEngine + rand.Text())
	if err != nil {
		return answers
	}
	defer inbox.Unsubscribe() //nolint:errcheck // it fails only once the connection has closed
	for parts, ask := (assembler{}), true; len(deadlines) > 0 && ctx.Err() == nil; {
		if ask {
			_ = put(inbox.Subject) // agents that did not hear it count as silent
		}
		message, err := inbox.NextMsg(askAgainAfter)
		ask = err != nil && topic == Raised
		var answer Answer
		if errors.Is(err, nats.ErrTimeout) {
			maps.DeleteFunc(deadlines, func(_ string, deadline time.Time) bool { return !deadline.IsZero() && time.Now().After(deadline) })
		} else if err != nil {
			break
		} else if whole, _ := parts.add(message, &answer); whole { // an agent that cannot be understood counts as silent
			answers[answer.Agent.ID] = answer
			delete(deadlines, answer.Agent.ID)
		}
	}
	return answers
}
