package link

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	// Agents that have been away for this long are no longer listed.
	forgetAfter  = 24 * time.Hour
	maxAgents    = 10_000
	storeTimeout = 10 * time.Second
)

// Keeper is the engine, as its hub needs it.
type Keeper interface {
	// CatchUp applies every step that the store has.
	CatchUp(context.Context) error
	// Keep stores a report, unless it has been stored already.
	Keep(context.Context, Report) error
}

// Hub is an engine's end of the link.
type Hub struct {
	conn *nats.Conn
	id   string
	log  *slog.Logger

	mu        sync.Mutex
	at        position
	documents map[string]Document
	serving   bool

	agentsMu sync.Mutex
	agents   map[string]*contact
}

type contact struct {
	presence
	seen   time.Time
	inStep time.Time // when it last had what we had
}

// NewHub returns a hub with no documents. It is silent until [Hub.Listen].
func NewHub(conn *nats.Conn, log *slog.Logger) *Hub {
	return &Hub{conn: conn, id: rand.Text(), log: log, documents: map[string]Document{}, agents: map[string]*contact{}}
}

func (d Document) hash(key string) uint64 {
	if d.Treatment == nil {
		return 0
	}
	sum := sha256.Sum256(slices.Concat([]byte(key), []byte{0}, []byte(d.Account), []byte{0}, d.Treatment))
	return binary.LittleEndian.Uint64(sum[:])
}

// Update takes the documents that a revision may have changed, and sends agents those that it did.
// It removes the others from changed.
func (h *Hub) Update(revision uint64, changed map[string]Document) {
	h.mu.Lock()
	defer h.mu.Unlock()
	before := h.at.Digest
	for key, document := range changed {
		old := h.documents[key]
		if old.Account == document.Account && bytes.Equal(old.Treatment, document.Treatment) {
			delete(changed, key)
			continue
		}
		h.at.Digest ^= old.hash(key) ^ document.hash(key)
		if h.documents[key] = document; document.Treatment == nil {
			delete(h.documents, key)
		}
	}
	h.at.Revision = revision
	if len(changed) > 0 && h.serving {
		_ = h.broadcast(broadcast{Before: before, Changed: changed}) // the next beacon mends a loss
	}
}

// Keys returns the key of every document.
func (h *Hub) Keys() []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Keys(h.documents))
}

// broadcast needs mu, so that no message names a position before the delta that leads to it.
func (h *Hub) broadcast(message broadcast) error {
	message.Engine, message.position = h.id, h.at
	return send(h.conn, toAgents, message)
}

// Listen starts to answer agents. Closing the connection ends that.
func (h *Hub) Listen(ctx context.Context, keeper Keeper) error {
	_, presenceErr := h.conn.Subscribe(presenceSubject, h.notePresence)
	_, syncErr := h.conn.QueueSubscribe(syncSubject, anyOneEngine, func(request *nats.Msg) {
		if err := h.sendWholeSet(ctx, keeper, request.Reply); err != nil {
			h.log.Warn("could not send an agent its policy", "error", err)
		}
	})
	_, reportErr := h.conn.QueueSubscribe(reportSubject, anyOneEngine, func(request *nats.Msg) {
		ctx, cancel := context.WithTimeout(ctx, storeTimeout)
		defer cancel()
		var report Report
		err := unpack(request.Data, &report)
		if err == nil {
			err = keeper.Keep(ctx, report)
		}
		var problem []byte
		if err != nil {
			problem = []byte(err.Error())
		}
		_ = request.Respond(problem) // an agent that hears nothing sends the report again
	})
	h.mu.Lock()
	defer h.mu.Unlock()
	h.serving = true
	return errors.Join(presenceErr, syncErr, reportErr, h.broadcast(broadcast{}))
}

// Beacon tells agents where the engine stands, each second until ctx ends.
func (h *Hub) Beacon(ctx context.Context) {
	ticker := time.NewTicker(beaconInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			h.mu.Lock()
			_ = h.broadcast(broadcast{}) // it fails only while NATS is away
			h.mu.Unlock()
		}
	}
}

// sendWholeSet catches up first, so that an engine which is behind cannot take an agent back in time.
func (h *Hub) sendWholeSet(ctx context.Context, keeper Keeper, subject string) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	if err := keeper.CatchUp(ctx); err != nil {
		return err
	}
	h.mu.Lock()
	set := wholeSet{h.at, maps.Clone(h.documents)}
	h.mu.Unlock()
	return send(h.conn, subject, set)
}

func (h *Hub) notePresence(message *nats.Msg) {
	var said presence
	if unpack(message.Data, &said) != nil {
		return
	}
	h.mu.Lock()
	inStep := said.Digest == h.at.Digest && said.Problem == ""
	h.mu.Unlock()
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
	if agent.presence, agent.seen = said, time.Now(); inStep {
		agent.inStep = agent.seen
	}
}

// Agent is what an engine knows of an agent.
type Agent struct {
	ID        string    `json:"id"`
	Name      string    `json:"name"`
	Connected bool      `json:"connected"`
	Current   bool      `json:"current" doc:"It enforces the latest policy"`
	Revision  uint64    `json:"revision"`
	LastSeen  time.Time `json:"last_seen"`
	Problem   string    `json:"problem,omitempty"`
}

// Agents lists the agents that have been heard in the last day, by name.
func (h *Hub) Agents() []Agent {
	h.agentsMu.Lock()
	defer h.agentsMu.Unlock()
	agents := []Agent{}
	for _, c := range h.agents {
		if time.Since(c.seen) > forgetAfter {
			continue
		}
		connected := !c.Leaving && time.Since(c.seen) < silence
		agents = append(agents, Agent{
			ID: c.Agent.ID, Name: c.Agent.Name, Connected: connected, Current: connected && time.Since(c.inStep) < silence,
			Revision: c.Revision, LastSeen: c.seen.UTC(), Problem: c.Problem,
		})
	}
	slices.SortFunc(agents, func(a, b Agent) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return agents
}

// Ask puts a question to every agent. It waits for those that are connected for as long as its patience
// lasts, and for the one whose ID is local until ctx ends. It returns the answers by name, and the
// known agents that gave none.
func (h *Hub) Ask(ctx context.Context, question Question, patience time.Duration, local string) (answers []Answer, silent []Agent) {
	patient, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	agents := h.Agents()
	awaited, answered := map[string]bool{}, map[string]bool{}
	for _, agent := range agents {
		if agent.Connected || agent.ID == local {
			awaited[agent.ID] = true
		}
	}
	if inbox, err := h.conn.SubscribeSync(toEngine + rand.Text()); err == nil {
		defer inbox.Unsubscribe() //nolint:errcheck // it fails only once the connection has closed
		h.mu.Lock()
		err = h.broadcast(broadcast{Question: &question, ReplyTo: inbox.Subject})
		h.mu.Unlock()
		for parts := (assembler{}); err == nil && len(awaited) > 0; {
			waiting := patient
			if awaited[local] {
				waiting = ctx
			}
			var message *nats.Msg
			if message, err = inbox.NextMsgWithContext(waiting); err != nil {
				break
			}
			var answer Answer
			if whole, _ := parts.add(message, &answer); whole { // an agent that cannot be understood counts as silent
				answers, answered[answer.Agent.ID] = append(answers, answer), true
				delete(awaited, answer.Agent.ID)
			}
		}
	}
	slices.SortFunc(answers, func(a, b Answer) int { return cmp.Compare(a.Agent.Name, b.Agent.Name) })
	return answers, slices.DeleteFunc(agents, func(agent Agent) bool { return answered[agent.ID] })
}
