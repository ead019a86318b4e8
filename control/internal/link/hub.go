package link

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/firelane-lte/firelane/control/internal/clock"
)

const storeTimeout = 10 * time.Second

// Backend is the engine, as its hub needs it.
type Backend interface {
	// CatchUp applies every transaction that the store has.
	CatchUp(context.Context) error
	// StoreReport stores a report, unless it has been stored already.
	StoreReport(context.Context, Report) error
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
	// digest is that of at, for whoever cannot wait for a large delta to be packed.
	digest atomic.Uint64

	// Agents tend to ask for the whole set together. Only the subscription that answers them uses these.
	packed   []byte
	packedAt position

	agentsMu sync.Mutex
	agents   map[string]*contact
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
	h.digest.Store(h.at.Digest)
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
func (h *Hub) Listen(ctx context.Context, backend Backend) error {
	_, presenceErr := h.conn.Subscribe(presenceSubject, h.notePresence)
	syncErr := h.serve(syncSubject, func(request *nats.Msg) {
		if err := h.sendWholeSet(ctx, backend, request.Reply); err != nil {
			h.log.Warn("could not send an agent its policy", "error", err)
		}
	})
	reportErr := h.serve(reportSubject, func(request *nats.Msg) {
		ctx, cancel := context.WithTimeout(ctx, storeTimeout)
		defer cancel()
		var report Report
		err := unpack(request.Data, &report)
		if err == nil {
			err = backend.StoreReport(ctx, report)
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

// serve ignores a request whose answer would not go to an agent. NATS lets a client name any subject
// for the answer, which the engine would then publish to with its own rights.
func (h *Hub) serve(subject string, answer nats.MsgHandler) error {
	_, err := h.conn.QueueSubscribe(subject, anyOneEngine, func(request *nats.Msg) {
		if strings.HasPrefix(request.Reply, toAgent) {
			answer(request)
		}
	})
	return err
}

// Beacon tells agents where the engine stands, each second until ctx ends.
func (h *Hub) Beacon(ctx context.Context) {
	clock.Every(ctx, beaconInterval, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		_ = h.broadcast(broadcast{}) // it fails only while NATS is away
	})
}

// sendWholeSet catches up first, so that an engine which is behind cannot take an agent back in time.
func (h *Hub) sendWholeSet(ctx context.Context, backend Backend, subject string) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	if err := backend.CatchUp(ctx); err != nil {
		return err
	}
	h.mu.Lock()
	set := wholeSet{position: h.at}
	if h.packed == nil || h.packedAt != h.at {
		set.Documents = maps.Clone(h.documents)
	}
	h.mu.Unlock()
	if set.Documents != nil {
		packed, err := pack(set)
		if err != nil {
			return err
		}
		h.packed, h.packedAt = packed, set.position
	}
	return sendPacked(h.conn, subject, h.packed)
}
